//! The header's fields that are lists of numbers.

pub(super) fn list(text: &str) -> Vec<f64> {
    text.split(['{', '}', ',']).filter_map(|item| item.trim().parse().ok()).collect()
}

pub(crate) fn bad_bands(fields: &[(String, String)]) -> Vec<usize> {
    let flags = fields.iter().rfind(|(key, _)| key == "bbl").map_or(Vec::new(), |(_, value)| list(value));
    (0..flags.len()).filter(|&band| flags[band] == 0.0).collect()
}
