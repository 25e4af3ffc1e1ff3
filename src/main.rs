//! The `spinfeed` command.

fn main() -> std::process::ExitCode {
    spinfeed::cli_main()
}
