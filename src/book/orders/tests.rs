use std::collections::BTreeMap;

use super::*;
use crate::market::emit::{BookForm, MemorySink, Origin};
use crate::market::{Body, Flags};

const SIDES: [Side; 2] = [Side::Buy, Side::Sell];

fn bid(id: i64, price: i64, qty: i64) -> RestingOrder {
    RestingOrder { id, side: Side::Buy, price, qty, priority: id }
}

fn in_priority(model: &BTreeMap<i64, RestingOrder>, side: Side) -> Vec<RestingOrder> {
    let mut orders = Vec::from_iter(model.values().copied().filter(|order| order.side == side));
    orders.sort_by_key(|order| (!key(side, order.price), order.priority));
    orders
}

fn assert_level(model: &BTreeMap<i64, RestingOrder>, change: LevelChange) {
    let LevelChange { side, level: (price, qty), rank } = change;
    let mut orders = in_priority(model, side);
    assert_eq!(qty, orders.iter().filter(|order| order.price == price).map(|order| order.qty).sum::<i64>());
    orders.dedup_by_key(|order| order.price);
    assert_eq!(
        rank as usize,
        orders.iter().filter(|order| key(side, order.price) > key(side, price)).count()
    );
}

#[test]
fn books_that_share_a_store_and_their_ids_agree_with_a_model() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut store = OrderStore::with_capacity(900);
    let mut books = Vec::from_iter((0..3).map(|_| (store.new_book(), BTreeMap::new())));
    for step in 0..12_000 {
        let (book, model) = &mut books[random.usize(..3)];
        let id = random.i64(..).rem_euclid(300);
        // Books swell and drain in turn, so that ladders grow, shrink and swap blocks.
        if random.u8(..10) < [8, 0][step / 3_000 % 2] {
            // Shared levels, and yet more of them than a search takes in its fixed steps.
            let near = random.i64(-40..40) * [1, 7][id as usize % 2];
            let price = [i64::MIN, i64::MAX].get(random.usize(..60)).copied().unwrap_or(near);
            let side = SIDES[random.usize(..2)];
            let order = RestingOrder { id, side, price, qty: random.i64(1..9), priority: random.i64(..) };
            let (left, joined) = store.put(book, &order).unwrap();
            assert_eq!(left.map(|left| left.level.0), model.insert(id, order).map(|old| old.price));
            assert_level(model, joined);
        } else if !model.contains_key(&id) {
            assert_eq!(store.delete(book, id), Err(Refused::UnknownOrder));
        } else if random.u8(..4) == 0 {
            model.get_mut(&id).unwrap().qty = 1;
            let (order, change) = store.reduce(book, id, 1).unwrap();
            assert_eq!(order, model[&id]);
            assert_level(model, change);
        } else {
            let (order, change) = store.delete(book, id).unwrap();
            assert_eq!(Some(order), model.remove(&id));
            assert_level(model, change);
        }
        if step % 50 == 0 {
            for side in SIDES {
                assert_eq!(Vec::from_iter(store.orders(book, side)), in_priority(model, side));
            }
            assert_eq!(
                book.digest(),
                model.values().fold(0u64, |sum, order| sum.wrapping_add(order.digest()))
            );
        }
    }
    books.iter_mut().for_each(|(book, model)| assert_eq!(store.release(book, usize::MAX), model.len()));
    assert_eq!(store.order_count(), 0);
}

#[test]
fn a_full_store_refuses_and_is_whole_again_once_released() {
    let mut store = OrderStore::with_capacity(100);
    for _ in 0..5 {
        let mut book = store.new_book();
        (0..100).for_each(|id| assert!(store.put(&mut book, &bid(id, -id / 2, 1)).is_ok()));
        assert_eq!(store.put(&mut book, &bid(100, 0, 1)), Err(Refused::Full));
        assert!(store.put(&mut book, &bid(99, 0, 1)).is_ok(), "a replacement needs no more room");
        assert_eq!((store.release(&mut book, 60), store.release(&mut book, 60)), (60, 40));
        assert!(book.is_empty());
    }
}

#[test]
fn quantities_that_cannot_be_are_refused() {
    let mut store = OrderStore::with_capacity(8);
    let mut book = store.new_book();
    store.put(&mut book, &bid(1, 5, i64::MAX - 1)).unwrap();
    store.put(&mut book, &bid(2, 5, 1)).unwrap();
    for qty in [1, 0, -1] {
        assert_eq!(store.put(&mut book, &bid(3, 5, qty)), Err(Refused::BadQuantity));
    }
    for qty in [2, 0, i64::MIN] {
        assert_eq!(store.reduce(&mut book, 2, qty), Err(Refused::BadQuantity));
    }
    assert_eq!(Vec::from_iter(store.levels(&book, Side::Buy)), [(5, i64::MAX)]);
}

#[test]
fn a_snapshot_in_pieces_lists_the_book_in_priority() {
    let mut store = OrderStore::with_capacity(64);
    let mut book = store.new_book();
    for id in 0..40 {
        store.put(&mut book, &RestingOrder { side: SIDES[id as usize % 2], ..bid(id, id % 14, 2) }).unwrap();
    }
    let publish = |form| {
        let mut sink = MemorySink::default();
        let mut rest = Some(BookSnapshot::new(form, Origin::default(), 7, false));
        while let Some(snapshot) = rest {
            rest = snapshot.resume(&store, &book, &mut sink, 2);
        }
        let ends = sink.records.iter().map(|record| record.flags().contains(Flags::LAST));
        assert!(ends.rev().enumerate().all(|(from_end, last)| last == (from_end == 0)));
        sink.records
    };
    let ids = publish(BookForm::Orders).into_iter().skip(1).map(|record| match record.body() {
        Body::Order(order) => order.order_id,
        other => panic!("{other:?}"),
    });
    assert!(ids.eq(SIDES.into_iter().flat_map(|side| store.orders(&book, side)).map(|order| order.id)));
    let asks = publish(BookForm::Levels).into_iter().flat_map(|record| record.depth().raw_asks().to_vec());
    assert!(asks.eq(store.levels(&book, Side::Sell)));
}
