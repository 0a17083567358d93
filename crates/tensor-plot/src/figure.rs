//! A grid of panels, and its two renderings.

use std::sync::Once;

use base64::Engine;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::picture::Placed;
use crate::{Error, HeatMap, LineChart, Picture, Result};

pub(crate) const FONT: &str = "sans-serif";
pub(crate) type Area<B> = DrawingArea<B, Shift>;

/// One cell of a figure. Charts, heat maps and pictures all convert into it.
#[derive(Clone, Debug)]
pub struct Panel(Content);

#[derive(Clone, Debug)]
enum Content {
    Chart(LineChart),
    HeatMap(HeatMap),
    Picture(Picture),
}

impl From<LineChart> for Panel {
    fn from(chart: LineChart) -> Self {
        Self(Content::Chart(chart))
    }
}

impl From<HeatMap> for Panel {
    fn from(map: HeatMap) -> Self {
        Self(Content::HeatMap(map))
    }
}

impl From<Picture> for Panel {
    fn from(picture: Picture) -> Self {
        Self(Content::Picture(picture))
    }
}

/// Panels of one size, filled in row by row.
#[derive(Clone, Debug)]
#[must_use]
pub struct Figure {
    columns: usize,
    panel_size: (u32, u32),
    panels: Vec<Panel>,
}

impl Figure {
    /// An empty figure with so many columns of panels, each of this width and height in pixels.
    pub fn new(columns: usize, panel_size: (u32, u32)) -> Self {
        Self {
            columns: columns.max(1),
            panel_size: (panel_size.0.clamp(80, 4000), panel_size.1.clamp(80, 4000)),
            panels: Vec::new(),
        }
    }

    /// Adds a panel.
    pub fn panel(self, panel: impl Into<Panel>) -> Self {
        self.panels([panel])
    }

    /// Adds several panels.
    pub fn panels(mut self, panels: impl IntoIterator<Item = impl Into<Panel>>) -> Self {
        self.panels.extend(panels.into_iter().map(Into::into));
        self
    }

    fn grid(&self) -> (usize, usize) {
        (self.panels.len().div_ceil(self.columns).max(1), self.columns.min(self.panels.len()).max(1))
    }

    fn size(&self) -> (u32, u32) {
        (self.grid().1 as u32 * self.panel_size.0, self.grid().0 as u32 * self.panel_size.1)
    }

    /// Draws everything but the pixels of pictures, which it returns: each format has its own way to hold them.
    fn draw(&self, backend: impl DrawingBackend) -> Result<Vec<Placed>> {
        static FONTS: Once = Once::new();
        FONTS.call_once(|| {
            drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()))
        });
        let root = backend.into_drawing_area();
        root.fill(&WHITE).map_err(Error::new)?;
        let mut placed = Vec::new();
        for (Panel(content), area) in self.panels.iter().zip(root.split_evenly(self.grid())) {
            match content {
                Content::Chart(chart) => chart.draw(&area)?,
                Content::HeatMap(map) => map.draw(&area)?,
                Content::Picture(picture) => placed.extend(picture.draw(&area)?),
            }
        }
        root.present().map_err(Error::new).and(Ok(placed))
    }

    /// The figure as a self-contained SVG document. All text in it is escaped.
    pub fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        let placed = self.draw(SVGBackend::with_string(&mut svg, self.size()))?;
        svg.truncate(svg.rfind("</svg>").unwrap_or(svg.len()));
        for picture in placed {
            let data = base64::engine::general_purpose::STANDARD
                .encode(encode_png(&picture.pixels, picture.resolution)?);
            let ((x, y), (width, height)) = (picture.corner, picture.size);
            svg += &format!(
                r#"<image x="{x}" y="{y}" width="{width}" height="{height}" preserveAspectRatio="none" style="image-rendering:pixelated" href="data:image/png;base64,{data}"/>"#
            );
        }
        Ok(svg + "</svg>\n")
    }

    /// The figure as the bytes of a PNG file.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let (width, height) = (self.size().0 as usize, self.size().1 as usize);
        let mut pixels = vec![[0; 3]; width * height];
        for Placed { corner, size, resolution, pixels: source } in
            self.draw(BitMapBackend::with_buffer(pixels.as_flattened_mut(), self.size()))?
        {
            for (y, x) in (0..size.1).flat_map(|y| (0..size.0).map(move |x| (y, x))) {
                pixels[(corner.1 + y) * width + corner.0 + x] =
                    source[y * resolution.1 / size.1 * resolution.0 + x * resolution.0 / size.0];
            }
        }
        encode_png(&pixels, (width, height))
    }
}

fn encode_png(pixels: &[[u8; 3]], (width, height): (usize, usize)) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(pixels.as_flattened()))
        .map_err(Error::new)?;
    Ok(bytes)
}

/// A number with few digits, for an axis.
pub(crate) fn short(value: f64) -> String {
    let trim = |text: String| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
    };
    match value.abs() {
        0.0 => "0".to_owned(),
        1e-3..1e5 => trim(format!("{value:.*}", (3 - value.abs().log10().floor() as i32).max(0) as usize)),
        _ => {
            format!("{value:.2e}").split('e').map(|part| trim(part.to_owned())).collect::<Vec<_>>().join("e")
        }
    }
}
