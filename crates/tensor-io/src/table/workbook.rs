//! One sheet of an `.xlsx` workbook. Its cells become text, and so meet the same rules as a text file's.

use std::collections::{BTreeMap, HashSet};
use std::io::{Cursor, Read};
use std::path::Path;

use calamine::{DataRef, Reader, Xlsx};
use rust_xlsxwriter::{Color, ExcelDateTime, Format, Workbook, Worksheet};
use tensor_core::memory;

use super::labels::Table;
use super::numbers;
use super::rows::Rows;
use super::sheet_style::{ColumnStyle, SheetStyle};
use super::write::{Cell, Sink};
use crate::bytes::check_expansion;
use crate::error::{Parsed, fault, quoted};

const MAX_ROWS: usize = 1 << 20;
const MAX_COLUMNS: usize = 1 << 14;
/// Pale amber, which black text shows on.
const FILLED: Color = Color::RGB(0xFF_E6_99);
/// A spreadsheet keeps no more digits of a number.
const DIGITS: usize = 15;

/// What a spreadsheet would make of a label that is typed into it.
enum Typed {
    Number(f64),
    Time(ExcelDateTime, &'static str),
    Flag(bool),
}

impl Typed {
    /// Only what shows as it was written: not `007`, nor an identifier of 18 digits.
    fn of(text: &str, decimal_comma: bool) -> Option<Self> {
        let plain = if decimal_comma { text.replace(',', ".") } else { text.to_owned() };
        if let Some(number) = plain.parse::<f64>().ok().filter(|number| number.is_finite()) {
            let is_as_written = plain == number.to_string()
                || plain.contains('.')
                    && plain.trim_end_matches('0').trim_end_matches('.') == number.to_string();
            return (is_as_written && (plain.contains('.') || plain.len() <= DIGITS))
                .then_some(Self::Number(number));
        }
        let pattern: String =
            text.chars().map(|letter| if letter.is_ascii_digit() { '0' } else { letter }).collect();
        let format = match pattern.as_str() {
            "TRUE" | "FALSE" => return Some(Self::Flag(text == "TRUE")),
            "0000-00-00" => "yyyy-mm-dd",
            "0000-00-00 00:00" => "yyyy-mm-dd hh:mm",
            "0000-00-00 00:00:00" => "yyyy-mm-dd hh:mm:ss",
            "0000-00-00 00:00:00.000" => "yyyy-mm-dd hh:mm:ss.000",
            "00:00:00" if text < "24" => "hh:mm:ss",
            _ => return None,
        };
        ExcelDateTime::parse_from_str(text).ok().map(|time| Self::Time(time, format))
    }
}

/// Reads every part to its end, so that none is larger than it declares.
fn check_parts(bytes: &[u8]) -> Parsed<()> {
    let (mut archive, mut total) = (zip::ZipArchive::new(Cursor::new(bytes))?, 0_usize);
    for index in 0..archive.len() {
        let mut part = archive.by_index(index)?;
        let declared = part.size();
        total = total.saturating_add(declared as usize);
        check_expansion(total, bytes.len())?;
        memory::check_fits("the workbook's text", &[total / 2])?;
        if std::io::copy(&mut part.by_ref().take(declared.saturating_add(1)), &mut std::io::sink())?
            > declared
        {
            return Err(fault!("the compressed data expands past its declared size"));
        }
    }
    Ok(())
}

/// The sheet that is named, or else the first with any cell.
pub(super) fn read(bytes: &[u8], wanted: Option<&str>) -> Parsed<(Rows, SheetStyle, Vec<String>)> {
    if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(fault!("it is an old .xls file, or has a password; save it as a plain .xlsx"));
    }
    check_parts(bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes))?;
    let names = workbook.sheet_names();
    let listing =
        |names: &[String]| names.iter().take(20).map(|name| quoted(name)).collect::<Vec<_>>().join(", ");
    for (at, name) in names.iter().enumerate().filter(|(_, name)| wanted.is_none_or(|wanted| wanted == *name))
    {
        let (cells, columns) = read_cells(&mut workbook, name)?;
        if !cells.is_empty() {
            let others = &names[at + 1..];
            let note = (wanted.is_none() && !others.is_empty()).then(|| {
                format!(
                    "the sheet {} was read, and {} passed over; pick a sheet as FILE:NAME",
                    quoted(name),
                    listing(others)
                )
            });
            return Ok((
                as_rows(&cells)?,
                SheetStyle { name: name.clone(), columns },
                note.into_iter().collect(),
            ));
        }
    }
    Err(fault!(
        "it has no sheet {}with any cell; it has {}",
        wanted.map_or(String::new(), |name| quoted(name) + " "),
        listing(&names)
    ))
}

type Cells = BTreeMap<(usize, usize), String>;

fn read_cells(
    workbook: &mut Xlsx<Cursor<&[u8]>>,
    name: &str,
) -> Parsed<(Cells, BTreeMap<usize, ColumnStyle>)> {
    let (mut cells, mut columns) = (Cells::new(), BTreeMap::<usize, ColumnStyle>::new());
    let mut reader = match workbook.worksheet_cells_reader(name) {
        Err(calamine::XlsxError::NotAWorksheet(_)) => return Ok((cells, columns)),
        other => other?,
    };
    // A column of timestamps shows the time even at midnight.
    let (mut midnights, mut has_times, mut length) = (Vec::new(), HashSet::new(), 0);
    while let Some((cell, style)) = reader.next_cell_with_style_id()? {
        let (row, at) = (cell.get_position().0 as usize, cell.get_position().1 as usize);
        if row >= MAX_ROWS || at >= MAX_COLUMNS {
            return Err(fault!("it has a cell beyond the edge of a sheet"));
        }
        let (text, is_text) = match cell.get_value() {
            DataRef::Empty => continue,
            DataRef::Int(value) => (value.to_string(), false),
            DataRef::Float(value) => (numbers::format(*value, false), false),
            DataRef::Bool(flag) => (flag.to_string().to_uppercase(), false),
            DataRef::Error(error) => (error.to_string(), false),
            DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => (text.replace('T', " "), false),
            DataRef::String(text) => (text.clone(), true),
            DataRef::SharedString(text) => ((*text).to_owned(), true),
            DataRef::DateTime(time) if time.is_duration() || !(1.0..3e6).contains(&time.as_f64()) => {
                let seconds = (time.as_f64() * 86_400.0).round() as i64;
                (format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60), false)
            }
            DataRef::DateTime(time) => {
                let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
                let date = format!("{year:04}-{month:02}-{day:02}");
                if (hour, minute, second, milli) == (0, 0, 0, 0) {
                    midnights.push((row, at));
                    (date, false)
                } else {
                    has_times.insert(at);
                    let fraction = if milli > 0 { format!(".{milli:03}") } else { String::new() };
                    (format!("{date} {hour:02}:{minute:02}:{second:02}{fraction}"), false)
                }
            }
        };
        let column = columns.entry(at).or_default();
        if !is_text {
            let format = reader.styles().get(style).and_then(|style| style.number_format.as_ref());
            column.number_format = format
                .map(|format| format.format_code.clone())
                .filter(|code| !code.eq_ignore_ascii_case("general"));
        } else if Typed::of(text.trim(), false).is_some() || numbers::is_number(text.trim()) {
            column.texts.insert(text.trim().to_owned());
        }
        // One shared string can stand in every cell.
        length += text.len() + size_of::<String>();
        if cells.len().is_multiple_of(1024) {
            memory::check_fits("the sheet's text", &[length / 2])?;
        }
        cells.insert((row, at), text);
    }
    for place in midnights.into_iter().filter(|place| has_times.contains(&place.1)) {
        cells.entry(place).or_default().push_str(" 00:00:00");
    }
    Ok((cells, columns))
}

/// Each row is on the line of its own number.
fn as_rows(cells: &Cells) -> Parsed<Rows> {
    let width = cells.keys().map(|place| place.1 + 1).max().unwrap_or(0);
    let rows: Vec<_> = cells.iter().collect();
    let rows = rows.chunk_by(|a, b| a.0.0 == b.0.0);
    check_expansion(rows.clone().count() * width, cells.len())?;
    let (mut text, mut line) = (String::new(), 0);
    for row in rows {
        text.extend(std::iter::repeat_n('\n', row[0].0.0.saturating_sub(line)));
        let mut column = 0;
        for &(&(_, at), cell) in row {
            text.extend(std::iter::repeat_n(',', at - column));
            text = text + "\"" + &cell.replace('"', "\"\"") + "\"";
            column = at;
        }
        text.extend(std::iter::repeat_n(',', width - 1 - column).chain(['\n']));
        line = row[0].0.0 + 1;
    }
    Ok(Rows { text, delimiter: b',' })
}

pub(crate) fn check_sheet_size(shape: &[usize], table: Option<&Table>) -> Parsed<()> {
    let entries = shape.iter().map(|&size| size as f64).product::<f64>();
    let columns =
        shape.last().filter(|_| table.is_some_and(|table| table.is_wide)).map_or(1, |&channels| channels);
    if entries / columns as f64 >= MAX_ROWS as f64 || columns >= MAX_COLUMNS {
        return Err(fault!(
            "a sheet holds {MAX_ROWS} rows of {MAX_COLUMNS} cells, too few for a tensor of shape {shape:?}; write a .csv file"
        ));
    }
    Ok(())
}

struct Sheet<'a> {
    sheet: Worksheet,
    row: u32,
    style: Option<&'a SheetStyle>,
    decimal_comma: bool,
}

impl Sink for Sheet<'_> {
    fn row(&mut self, cells: &mut dyn Iterator<Item = Cell<'_>>) -> Parsed<()> {
        for (at, cell) in cells.enumerate() {
            let (sheet, row, column) = (&mut self.sheet, self.row, u16::try_from(at).unwrap_or(u16::MAX));
            let style = self.style.and_then(|style| style.columns.get(&at));
            let was_text = |text: &str| style.is_some_and(|style| style.texts.contains(text));
            let code = style.and_then(|style| style.number_format.as_deref());
            let format =
                |code: Option<&str>| code.map_or_else(Format::new, |code| Format::new().set_num_format(code));
            match cell {
                Cell::Label("") => continue,
                Cell::Label(text) => match Typed::of(text, self.decimal_comma).filter(|_| !was_text(text)) {
                    Some(Typed::Number(number)) => sheet.write_number_with_format(
                        row,
                        column,
                        number,
                        &format(code.filter(|code| !code.contains(['y', 'h']))),
                    ),
                    Some(Typed::Time(time, own)) => {
                        sheet.set_column_width(column, 20)?;
                        sheet.write_datetime_with_format(
                            row,
                            column,
                            time,
                            &format(code.filter(|code| code.contains(['y', 'h', 'd'])).or(Some(own))),
                        )
                    }
                    Some(Typed::Flag(flag)) => sheet.write_boolean(row, column, flag),
                    None => sheet.write_string(row, column, text),
                },
                Cell::Number { value, text: Some(text), is_filled: false }
                    if was_text(&text) || value.is_nan() && self.style.is_some() =>
                {
                    sheet.write_string(row, column, text)
                }
                Cell::Number { value, .. } if value.is_nan() => continue,
                Cell::Number { value, is_filled: true, .. } => sheet.write_number_with_format(
                    row,
                    column,
                    value,
                    &format(code).set_background_color(FILLED),
                ),
                Cell::Number { value, .. } => {
                    sheet.write_number_with_format(row, column, value, &format(code))
                }
            }?;
        }
        self.row += 1;
        Ok(())
    }
}

pub(super) fn write(
    path: &Path,
    style: Option<&SheetStyle>,
    decimal_comma: bool,
    rows: impl FnOnce(&mut dyn Sink) -> Parsed<()>,
) -> Parsed<()> {
    let mut sink = Sheet { sheet: Worksheet::new(), row: 0, style, decimal_comma };
    if let Some(style) = style {
        sink.sheet.set_name(&style.name)?;
    }
    rows(&mut sink)?;
    let mut workbook = Workbook::new();
    workbook.push_worksheet(sink.sheet);
    Ok(workbook.save(path)?)
}
