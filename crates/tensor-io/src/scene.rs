//! The metadata of what is derived from a scene: maps on its grid, and spectra on its bands.

use crate::Metadata;
use crate::element::Element;
use crate::table::{Key, Table};

/// The fields of an ENVI header that place the pixels.
const MAP_FIELDS: [&str; 8] = [
    "map info",
    "coordinate system string",
    "projection info",
    "pixel size",
    "geo points",
    "rpc info",
    "x start",
    "y start",
];

impl Metadata {
    /// The name of a cube's bands and a label for each, such as its wavelength, if the file has them.
    pub fn band_labels(&self, band_mode: usize) -> Option<(String, Vec<String>)> {
        let field = |name: &str| self.envi.iter().rfind(|(key, _)| key == name).map(|(_, value)| value);
        let Some(wavelengths) = field("wavelength").filter(|_| band_mode == 2) else {
            return self.labels(band_mode).map(|(name, labels)| (name.to_owned(), labels.to_vec()));
        };
        let labels = wavelengths
            .split(['{', '}', ','])
            .map(str::trim)
            .filter(|label| !label.is_empty())
            .map(str::to_owned);
        Some((
            field("wavelength units")
                .map_or("wavelength".to_owned(), |units| format!("wavelength ({units})")),
            labels.collect(),
        ))
    }

    /// For maps of rows × columns × `names` on the grid of this cube: its georeferencing, and nothing of its bands.
    pub fn of_maps(&self, [rows, columns]: [usize; 2], band_mode: usize, names: &[String]) -> Self {
        let mut envi: Vec<_> =
            self.envi.iter().filter(|(key, _)| MAP_FIELDS.contains(&key.as_str())).cloned().collect();
        envi.push(("band names".to_owned(), format!("{{{}}}", names.join(", "))));
        let mut keys = match &self.table {
            Some(table) => table
                .keys
                .iter()
                .enumerate()
                .filter(|&(mode, _)| mode != band_mode)
                .map(|(_, key)| key.clone())
                .collect(),
            None => vec![Key::numbered("row", rows), Key::numbered("column", columns)],
        };
        keys.push(Key { name: "material".to_owned(), labels: names.to_vec() });
        Self {
            element: Element::F64,
            envi,
            nifti: self.nifti.clone(),
            tiff: Some(self.tiff.clone().unwrap_or_default().of_maps(vec![rows, columns, names.len()])),
            table: Some(Table::new(keys, "abundance")),
            ..Self::default()
        }
    }

    /// For a matrix that is to be a wide table, with labelled rows and named columns.
    pub fn of_wide_table(row_name: &str, row_labels: &[String], columns: &[String]) -> Self {
        let keys = [(row_name, row_labels), ("channel", columns)]
            .map(|(name, labels)| Key { name: name.to_owned(), labels: labels.to_vec() });
        Self { table: Some(Table { is_wide: true, ..Table::new(keys.into(), "value") }), ..Self::default() }
    }
}
