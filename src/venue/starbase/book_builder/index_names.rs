//! The names of price indexes. The venue can turn their definitions off, and a price needs a name to be published.

use std::io::Write;

use super::BookBuilder;
use crate::market::emit::Sink;
use crate::venue::starbase::codec::IndexDefinition;
use crate::venue::starbase::context::Context;
use crate::venue::starbase::indexes::{Name, NameSource};
use crate::venue::starbase::translate;

impl BookBuilder {
    pub(super) fn define_index(&mut self, index: &IndexDefinition<'_>, cx: &mut Context<'_, impl Sink>) {
        let name = Name { text: index.name(), source: NameSource::Definition };
        if !translate::text(name.text).is_empty() {
            self.name_index(index.index_id(), name, cx);
        }
    }

    /// Gives an index a placeholder, unless it has a name.
    pub(super) fn name_index_by_id(&mut self, venue_id: i64, cx: &mut Context<'_, impl Sink>) {
        if cx.books.indexes.is_named(venue_id) {
            return;
        }
        let mut text = [0; 32];
        write!(&mut text[..], "index-{venue_id}").expect("an id has at most 20 characters");
        let len = text.iter().take_while(|&&byte| byte != 0).count();
        self.name_index(venue_id, Name { text: &text[..len], source: NameSource::Placeholder }, cx);
    }

    /// A cycle has gone by from its start, so an index that has only been priced will get no definition.
    pub(super) fn name_priced_indexes(&mut self, cx: &mut Context<'_, impl Sink>) {
        while let Some(venue_id) = cx.books.indexes.next_unnamed(self.channel) {
            self.name_index_by_id(venue_id, cx);
            self.confirm_index(venue_id, cx);
        }
    }

    fn name_index(&mut self, venue_id: i64, name: Name<'_>, cx: &mut Context<'_, impl Sink>) {
        let is_subscribed = cx.books.is_subscribed(translate::text(name.text));
        if cx.books.indexes.define(venue_id, Some(name), is_subscribed, cx.times, cx.sink).is_none() {
            self.count_instruments_full(cx.books);
        }
    }
}
