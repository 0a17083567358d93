//! The report of an unmixing.

use retensor::Unmixing;
use tensor_plot::{Line, LineChart, Picture};

use crate::page::{SQUARE, WIDE, document, named_rows, panels, section, table, warnings};
use crate::words::{grouped, lines, percent};
use crate::{Details, Result};

/// A linear mixture that leaves more than this share of the scene explains it poorly.
const POOR_FIT: f64 = 0.15;

/// An unmixing in plain words, and as a page with its spectra and maps.
#[must_use]
pub struct UnmixingReport<'a> {
    title: String,
    found: &'a Unmixing,
    band_name: String,
    positions: Vec<f64>,
    units: String,
    notes: Vec<String>,
}

impl<'a> UnmixingReport<'a> {
    /// With numbered bands.
    pub fn new(title: impl Into<String>, found: &'a Unmixing) -> Self {
        let positions = (1..=found.spectra.nrows()).map(|band| band as f64).collect();
        Self {
            title: title.into(),
            found,
            band_name: "band".to_owned(),
            positions,
            units: String::new(),
            notes: Vec::new(),
        }
    }

    /// Places the bands at their labels, if each has one that is a number, such as a wavelength.
    pub fn bands(self, name: &str, labels: &[impl AsRef<str>]) -> Self {
        let positions: Vec<f64> = labels.iter().map_while(|label| label.as_ref().parse().ok()).collect();
        if positions.len() == self.positions.len() {
            Self { band_name: name.to_owned(), positions, ..self }
        } else {
            self
        }
    }

    /// The spectra's units.
    pub fn units(self, units: impl Into<String>) -> Self {
        Self { units: units.into(), ..self }
    }

    /// More warnings, such as those from reading the scene.
    pub fn notes(self, notes: &[String]) -> Self {
        Self { notes: notes.to_vec(), ..self }
    }

    /// The materials' names, the commonest first.
    pub fn names(&self) -> Vec<String> {
        (1..=self.found.spectra.ncols()).map(|material| format!("material {material}")).collect()
    }

    /// The reasons to trust the result less.
    pub fn warnings(&self) -> Vec<String> {
        let Unmixing { distinct_materials, residual, spectra, .. } = self.found;
        let too_many = (*distinct_materials < spectra.ncols()).then(|| format!("only {distinct_materials} materials stand above the noise, so some of the spectra are uncertain"));
        let poor = (*residual > POOR_FIT).then(|| {
            format!(
                "the mixtures leave {} of the scene unexplained: it is very noisy, or has more materials",
                percent(*residual)
            )
        });
        self.notes.iter().cloned().chain(too_many).chain(poor).collect()
    }

    fn pixels_without_data(&self) -> usize {
        self.found.brightness.iter().filter(|value| value.is_nan()).count()
    }

    fn mean_abundances(&self) -> Vec<f64> {
        let count = (self.found.brightness.len() - self.pixels_without_data()) as f64;
        self.found
            .abundances
            .outer_iter()
            .map(|map| map.iter().filter(|share| !share.is_nan()).sum::<f64>() / count)
            .collect()
    }

    /// The figures under fixed names.
    pub fn details(&self) -> Details {
        let (mut details, found, (materials, rows, columns)) =
            (Details::default(), self.found, self.found.abundances.dim());
        details.set("shape", [rows, columns, found.spectra.nrows()]);
        details.set("materials", materials);
        details.set("materials_estimated", found.is_count_estimated);
        details.set("residual", found.residual);
        details.set("mean_abundances", self.mean_abundances());
        details.set("has_pure_pixels", found.has_pure_pixels.clone());
        details.set("common_level", found.has_common_level);
        details.set("empty_bands", found.empty_bands.clone());
        details.set("pixels_without_data", self.pixels_without_data());
        details
    }

    fn findings(&self) -> Vec<(&'static str, String)> {
        let (found, (materials, rows, columns)) = (self.found, self.found.abundances.dim());
        let source = if found.is_count_estimated {
            ", estimated from the data; give their number if you know it"
        } else {
            ""
        };
        let mut findings = vec![
            ("Read", format!("{rows} × {columns} pixels in {} bands", found.spectra.nrows())),
            ("Materials", format!("{materials}{source}")),
            ("Relative error", format!("{} between the mixtures and the data", percent(found.residual))),
        ];
        if let (pixels, bands) = (self.pixels_without_data(), found.empty_bands.len())
            && pixels + bands > 0
        {
            findings.push(("Without data", format!("{} pixels, which get no abundances, and {bands} bands, where the spectra are interpolated", grouped(pixels as f64))));
        }
        if found.has_common_level {
            findings.push((
                "Brightness",
                "varies too much to show each material's own, so the spectra have the scene's mean level"
                    .to_owned(),
            ));
        }
        findings
    }

    fn material_table(&self) -> Vec<[String; 3]> {
        let rows = self.names().into_iter().zip(self.mean_abundances()).zip(&self.found.has_pure_pixels);
        let rows = rows.map(|((name, share), &is_pure)| {
            [
                name,
                percent(share),
                if is_pure { "from its purest pixels" } else { "extrapolated: no pixel is pure" }.to_owned(),
            ]
        });
        [["", "share", "spectrum"].map(str::to_owned)].into_iter().chain(rows).collect()
    }

    /// The page's opening, as lines for a terminal.
    pub fn to_text(&self) -> String {
        let rows = self
            .material_table()
            .into_iter()
            .map(|[name, share, source]| format!("{name:<17}{share:<8}{source}\n"));
        lines(self.findings()) + "\n" + &rows.collect::<String>()
    }

    /// The page.
    pub fn to_html(&self) -> Result<String> {
        let (found, names) = (self.found, self.names());
        let spectrum = |(material, name): (usize, &String)| {
            let value = |band: usize| {
                if found.empty_bands.contains(&band) { f64::NAN } else { found.spectra[(band, material)] }
            };
            Line::new(self.positions.iter().enumerate().map(|(band, &position)| (position, value(band))))
                .broken()
                .label(name)
        };
        let spectra =
            LineChart::new("", &self.band_name, &self.units).lines(names.iter().enumerate().map(spectrum));
        let map = |(map, name): (ndarray::ArrayView2<f64>, &String)| {
            Picture::new(name, map.to_owned()).range(0.0..1.0).colour_bar("share")
        };
        let brightness = Picture::new("brightness", found.brightness.clone()).grey().colour_bar("");
        let maps = found.abundances.outer_iter().zip(&names).map(map).chain([brightness]).collect();
        let body = [
            named_rows(self.findings()),
            warnings(&self.warnings()),
            table(self.material_table()),
            section("h2", "Spectra", "", panels(vec![spectra], WIDE)?),
            section(
                "h2",
                "Abundances",
                "Each material's share of a pixel. A pixel is its brightness times that mixture of the spectra.",
                panels(maps, SQUARE)?,
            ),
        ];
        Ok(document(&self.title, &body.concat()))
    }
}
