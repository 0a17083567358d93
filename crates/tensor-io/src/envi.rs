//! ENVI: a text header beside raw data. A cube is lines × samples × bands.

use std::io::Write;
use std::path::{Path, PathBuf};

use ndarray::{ArrayD, Axis};

use crate::bytes::{Fields, load};
use crate::element::{Codes, Element::*};
use crate::error::{Parsed, fault, quoted};
use crate::output::with_file;
use crate::{Dataset, Metadata};

const TYPES: Codes =
    Codes(&[(1, U8), (2, I16), (3, I32), (4, F32), (5, F64), (12, U16), (13, U32), (14, I64), (15, U64)]);
/// For each interleave, the cube's axes from slowest to fastest in the file.
const INTERLEAVES: [(&str, [usize; 3]); 3] = [("bsq", [2, 0, 1]), ("bil", [0, 2, 1]), ("bip", [0, 1, 2])];
/// These describe the raw data, and are written anew. All other fields are carried over.
const LAYOUT_FIELDS: [&str; 9] = [
    "samples",
    "lines",
    "bands",
    "header offset",
    "file type",
    "data type",
    "interleave",
    "byte order",
    "data ignore value",
];

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

pub(crate) fn header_beside(data: &Path) -> Option<PathBuf> {
    ["hdr", "HDR"]
        .into_iter()
        .flat_map(|ending| [data.with_added_extension(ending), data.with_extension(ending)])
        .find(|path| path.is_file())
}

fn data_beside(header: &Path) -> Option<PathBuf> {
    let endings = ["", "img", "dat", "raw", "bin", "bsq", "bil", "bip"]
        .into_iter()
        .flat_map(|ending| [ending.to_owned(), ending.to_uppercase()]);
    endings.map(|ending| header.with_extension(ending)).find(|path| path.is_file())
}

fn parse_header(bytes: &[u8]) -> Parsed<Vec<(String, String)>> {
    let (text, _) = crate::table::decode_text(bytes, None)?;
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with(';'));
    if !lines.next().is_some_and(|line| line.to_uppercase().starts_with("ENVI")) {
        return Err(fault!(
            "its header does not start with ENVI; a NIfTI pair must be saved as one .nii file"
        ));
    }
    let mut fields = Vec::new();
    while let Some(line) = lines.next() {
        let Some((key, value)) = line.split_once('=') else { continue };
        let mut value = value.trim().to_owned();
        while value.starts_with('{') && !value.ends_with('}') {
            value = value
                + "\n"
                + lines
                    .next()
                    .ok_or_else(|| fault!("its header is truncated within {}", quoted(key.trim())))?;
        }
        fields.push((key.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase(), value));
    }
    Ok(fields)
}

pub(crate) fn read(path: &Path) -> Parsed<Dataset> {
    let (header, data) = if has_extension(path, "hdr") {
        (Some(path.to_owned()), data_beside(path))
    } else {
        (header_beside(path), Some(path.to_owned()))
    };
    let fields = parse_header(&load(&header.ok_or_else(|| fault!("there is no .hdr file beside it"))?)?)?;
    let field = |key: &str| fields.iter().rfind(|(own, _)| own == key).map(|(_, value)| value.as_str());
    let number = |key: &str, default: Option<usize>| match field(key) {
        Some(value) => value
            .parse()
            .map_err(|_| fault!("`{key}` in its header is {}, not a whole number", quoted(value))),
        None => default.ok_or_else(|| fault!("its header has no `{key}`")),
    };
    let (shape, code) = (
        [number("lines", None)?, number("samples", None)?, number("bands", None)?],
        number("data type", None)?,
    );
    let element = TYPES.element(code).ok_or_else(|| {
        fault!(
            "its data type {code} is {}, and only real numbers can be read",
            if matches!(code, 6 | 9) { "complex" } else { "unknown" }
        )
    })?;
    let interleave = field("interleave")
        .or((shape[2] == 1).then_some("bsq"))
        .ok_or_else(|| fault!("its header has no `interleave`"))?;
    let (_, axes) = INTERLEAVES
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(interleave))
        .ok_or_else(|| fault!("its interleave {} is not bsq, bil or bip", quoted(interleave)))?;
    let bytes = load(
        &data.ok_or_else(|| fault!("there is no data file (.img, .dat, .raw or no ending) beside it"))?,
    )?;
    let source = Fields { bytes: &bytes, big_endian: number("byte order", Some(0))? == 1 };
    let stored =
        element.read(source, number("header offset", Some(0))?, &axes.map(|axis| shape[axis]), false)?;
    let mut cube = stored.permuted_axes(
        (0..3).filter_map(|axis| axes.iter().position(|&own| own == axis)).collect::<Vec<_>>(),
    );
    if let Some(text) = field("data ignore value") {
        let ignored: f64 = text
            .parse()
            .map_err(|_| fault!("`data ignore value` in its header is {}, not a number", quoted(text)))?;
        let ignored = if element == F32 { f64::from(ignored as f32) } else { ignored };
        cube.mapv_inplace(|value| if value == ignored { f64::NAN } else { value });
    }
    let mut dataset = Dataset::dense(cube, element);
    dataset.metadata.envi = fields;
    Ok(dataset)
}

pub(crate) fn write(path: &Path, tensor: &ArrayD<f64>, metadata: &Metadata) -> Parsed<()> {
    let cube = if tensor.ndim() == 2 { tensor.view().insert_axis(Axis(2)) } else { tensor.view() };
    let (element, code) = TYPES.choose(metadata.element, tensor);
    let inherited = |name: &str| {
        metadata.envi.iter().any(|(key, value)| key == "interleave" && value.eq_ignore_ascii_case(name))
    };
    let chosen = INTERLEAVES
        .iter()
        .find(|(name, _)| has_extension(path, name))
        .or_else(|| INTERLEAVES.iter().find(|(name, _)| inherited(name)));
    let (interleave, axes) = chosen.unwrap_or(&INTERLEAVES[0]);
    let (header, data) = if has_extension(path, "hdr") {
        (path.to_owned(), path.with_extension("img"))
    } else {
        (path.with_extension("hdr"), path.to_owned())
    };
    with_file(&header, |out| {
        let [lines, samples, bands] = [0, 1, 2].map(|axis| cube.shape()[axis]);
        writeln!(
            out,
            "ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\nheader offset = 0\nfile type = ENVI Standard"
        )?;
        writeln!(out, "data type = {code}\ninterleave = {interleave}\nbyte order = 0")?;
        let mut carried = metadata.envi.iter().filter(|(key, _)| !LAYOUT_FIELDS.contains(&key.as_str()));
        Ok(carried.try_for_each(|(key, value)| writeln!(out, "{key} = {value}"))?)
    })?;
    with_file(&data, |out| Ok(element.write(cube.permuted_axes(axes.to_vec()), out)?))
}
