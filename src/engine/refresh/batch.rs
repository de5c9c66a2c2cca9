//! A few sources that go through each step of a refresh together.
//!
//! The steps for one source each wait for the last. Taken a group at a time, those of different
//! sources overlap, and so do their waits for memory.

use crate::engine::Engine;
use crate::engine::limits::hosts::Home;
use crate::engine::plan::forecast::{Outlook, Terms};
use crate::engine::store::due_state::Word;
use crate::engine::store::row::{Status, View};
use crate::engine::store::table::Row;

pub(super) const GROUP: usize = 16;

/// One source of a group. It is filled in place, since copying would cost as much as a step.
pub(super) struct Member<'a> {
    pub row: Row<'a>,
    /// Read before the view.
    pub word: Word,
    pub view: View,
    pub home: Home<'a>,
    pub outlook: Option<Outlook<'a>>,
}

impl<'a> Member<'a> {
    pub fn blank_group(engine: &'a Engine) -> [Self; GROUP] {
        std::array::from_fn(|_| Self {
            row: engine.row(0),
            word: Word(0),
            view: View::blank(Status(0), engine.layout.source_words),
            home: Home::default(),
            outlook: None,
        })
    }

    /// Reads the row, and fetches what a forecast needs of its host: the start of its state.
    #[inline(always)]
    pub fn read(&mut self, engine: &'a Engine) {
        self.row.read(&mut self.view);
        self.home = engine.hosts.home(self.view.host);
        self.home.prefetch_model(1);
    }

    #[inline(always)]
    pub fn foresee(&mut self, terms: &'a Terms<'a>, now: f64) {
        let context = terms.context(self.home.model);
        self.outlook = Some(terms.outlook_of(&self.view, self.home.host, &context, now));
    }
}
