//! A NetCDF dimension's coordinates, as labels.

use netcdf_reader::{NcDimension, NcFile, NcType, NcVariable};

use crate::DateOrder;
use crate::table::Key;
use crate::table::dates::{self, DAY};

pub(super) fn text(variable: &NcVariable, attribute: &str) -> Option<String> {
    variable.attribute(attribute)?.value.as_string()
}

/// The variable of a dimension's own name, in this group or one above it.
fn find<'a>(
    file: &'a NcFile,
    variable_path: &str,
    dimension: &NcDimension,
) -> Option<(String, &'a NcVariable)> {
    let groups = variable_path.rmatch_indices('/').map(|(at, _)| &variable_path[..=at]).chain([""]);
    let mut found = groups
        .map(|group| format!("{group}{}", dimension.name))
        .filter_map(|path| Some((path.clone(), file.variable(&path).ok()?)));
    found.find(|(_, variable)| variable.shape() == [dimension.size])
}

pub(super) fn is_time(file: &NcFile, variable_path: &str, dimension: &NcDimension) -> bool {
    let is_so = |(_, variable): (String, &NcVariable)| {
        text(variable, "axis").as_deref() == Some("T")
            || text(variable, "units").is_some_and(|units| units.contains(" since "))
    };
    let name = dimension.name.to_lowercase();
    dimension.is_unlimited
        || name.contains("time")
        || ["t", "date", "day", "month", "year", "band"].contains(&name.as_str())
        || find(file, variable_path, dimension).is_some_and(is_so)
}

/// The indices serve where there are no coordinates, or where they repeat.
pub(super) fn key(file: &NcFile, variable_path: &str, dimension: &NcDimension) -> Key {
    let labels = find(file, variable_path, dimension).and_then(|(path, variable)| {
        if variable.dtype == NcType::String {
            return file.read_variable_as_strings(&path).ok();
        }
        let values = file.read_variable_unpacked(&path).ok()?.into_iter().collect::<Vec<_>>();
        let number = |value: &f64| {
            if variable.dtype == NcType::Float { (*value as f32).to_string() } else { value.to_string() }
        };
        as_dates(variable, &values).or_else(|| Some(values.iter().map(number).collect()))
    });
    let are_distinct = |labels: &Vec<String>| {
        labels.iter().collect::<std::collections::HashSet<_>>().len() as u64 == dimension.size
    };
    match labels.filter(are_distinct) {
        Some(labels) => Key { name: dimension.name.clone(), labels },
        None => Key::numbered(&dimension.name, dimension.size as usize),
    }
}

/// For units such as `days since 2017-01-01`, in the usual calendar.
fn as_dates(variable: &NcVariable, values: &[f64]) -> Option<Vec<String>> {
    let is_usual = text(variable, "calendar").is_none_or(|name| {
        ["standard", "gregorian", "proleptic_gregorian"].contains(&name.to_lowercase().as_str())
    });
    let units = text(variable, "units").filter(|_| is_usual)?;
    let (unit, origin) = units.split_once(" since ")?;
    let seconds = [("day", DAY), ("hour", 3600.0), ("minute", 60.0), ("second", 1.0)]
        .into_iter()
        .find(|(name, _)| unit.starts_with(name))?
        .1;
    // Before 1583 the standard calendar is Julian.
    let origin =
        dates::parse(origin.trim(), DateOrder::YearFirst).filter(|&origin| origin > 578_000.0 * DAY)?;
    let format = if values.iter().all(|value| (origin + value * seconds) % DAY == 0.0) {
        "%Y-%m-%d"
    } else {
        "%Y-%m-%d %H:%M:%S"
    };
    values
        .iter()
        .map(|value| Some(dates::calendar((origin + value * seconds).round())?.format(format).to_string()))
        .collect()
}
