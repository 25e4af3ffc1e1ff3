//! Latency by percentile as SVG, on logarithmic axes.

use crate::support::contest::Outcome;

/// A palette that colour-blind readers can tell apart.
const COLOURS: [&str; 7] = ["#0072b2", "#56b4e9", "#777777", "#e69f00", "#d55e00", "#009e73", "#cc79a7"];
const LEFT: f64 = 70.0;
const RIGHT: f64 = 620.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 370.0;
/// The axis ends at the 99.9th percentile. Beyond it there are too few samples.
const NINES: f64 = 3.0;
const STEPS: u32 = 120;

pub fn latency_by_percentile(title: &str, outcomes: &[&Outcome]) -> String {
    let curve = |outcome: &Outcome| {
        let samples = outcome.latency_ns();
        let nines = (1..=STEPS).map(|step| NINES * f64::from(step) / f64::from(STEPS));
        nines.map(|nines| (nines, samples.percentile(100.0 - 10f64.powf(2.0 - nines)) / 1e3)).collect()
    };
    let curves: Vec<Vec<_>> = outcomes.iter().copied().map(curve).collect();
    let micros = || curves.iter().flatten().map(|&(_, micros)| micros);
    let (lowest, highest) = (micros().fold(f64::MAX, f64::min) / 1.2, micros().fold(0.0, f64::max) * 1.2);
    let x = |nines: f64| LEFT + (RIGHT - LEFT) * nines / NINES;
    let y = |micros: f64| BOTTOM - (BOTTOM - TOP) * (micros / lowest).ln() / (highest / lowest).ln();

    let mut parts = vec![text(LEFT, 28.0, "start", title)];
    for percent in [50.0, 90.0, 99.0, 99.9] {
        let x = x(2.0 - f64::log10(100.0 - percent));
        parts.extend([
            line(&[(x, TOP), (x, BOTTOM)], "#ddd", 1),
            text(x, BOTTOM + 20.0, "middle", &format!("{percent}%")),
        ]);
    }
    let ticks = (0..6).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)));
    for micros in ticks.filter(|tick| (lowest..highest).contains(tick)) {
        let y = y(micros);
        parts.extend([
            line(&[(LEFT, y), (RIGHT, y)], "#ddd", 1),
            text(LEFT - 8.0, y + 4.0, "end", &format!("{micros} µs")),
        ]);
    }
    for (row, ((outcome, curve), colour)) in
        (0..).zip(outcomes.iter().zip(&curves).zip(COLOURS.iter().cycle()))
    {
        let points: Vec<_> = curve.iter().map(|&(nines, micros)| (x(nines), y(micros))).collect();
        let key_y = TOP + 10.0 + 22.0 * f64::from(row);
        parts.push(line(&points, colour, 2));
        parts.push(line(&[(RIGHT + 16.0, key_y), (RIGHT + 40.0, key_y)], colour, 3));
        parts.push(text(RIGHT + 46.0, key_y + 4.0, "start", outcome.name));
    }
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 880 410' font-family='sans-serif' font-size='13'>\n\
         <rect width='880' height='410' fill='white'/>\n{}\n</svg>\n",
        parts.join("\n")
    )
}

fn line(points: &[(f64, f64)], colour: &str, width: u8) -> String {
    let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    format!("<polyline points='{}' fill='none' stroke='{colour}' stroke-width='{width}'/>", points.join(" "))
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}'>{words}</text>")
}
