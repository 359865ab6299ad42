//! The SVG charts. Each lies on its own white card, so it reads the same on light and dark pages.

pub mod race;
pub mod rss;

use std::path::Path;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: i32 = 900;
const MARGIN: i32 = 16;

const INK: RGBColor = RGBColor(0x1f, 0x23, 0x28);
const GREY: RGBColor = RGBColor(0x59, 0x63, 0x6e);
const GRID: RGBColor = RGBColor(0xe1, 0xe4, 0xe8);
// These two stay apart under the common kinds of colour blindness.
const BLUE: RGBColor = RGBColor(0x00, 0x72, 0xb2);
const RUST: RGBColor = RGBColor(0xd5, 0x5e, 0x00);

type Card<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Draws a title and a footnote, and lets `body` draw the rest.
fn on_card(
    path: &Path,
    height: i32,
    title: &str,
    footnote: &str,
    body: impl FnOnce(&Card) -> Result<()>,
) -> Result<()> {
    let card = SVGBackend::new(path, (WIDTH as u32, height as u32)).into_drawing_area();
    card.fill(&WHITE)?;
    card.draw_text(title, &font(21, &INK, HPos::Left), (MARGIN, 24))?;
    card.draw_text(footnote, &font(14, &GREY, HPos::Left), (MARGIN, height - MARGIN))?;
    body(&card)?;
    card.present()?;
    eprintln!("drew {}", path.display());
    Ok(())
}

fn font(size: i32, colour: &RGBColor, anchor: HPos) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(colour).pos(Pos::new(anchor, VPos::Center))
}
