//! NetCDF and HDF5. `.ci/test_tables_and_grids.py` holds them against other tools.

use ndarray::array;
use netcdf_writer::{NcAttrValue, NcFileBuilder, NcWriteFormat, NcWriteOptions};
use tensor_io::*;

use crate::{Folder, counting, same};

const NAN: f64 = f64::NAN;

/// Packed temperatures over time and two places.
pub fn packed(format: NcWriteFormat, stored: &[i16]) -> Vec<u8> {
    let mut builder = NcFileBuilder::new();
    let time = builder.add_dimension("time", stored.len() as u64 / 2).unwrap();
    let place = builder.add_dimension("place", 2).unwrap();
    let times = builder.add_variable::<i32>("time", &[time]).unwrap();
    builder
        .add_variable_attribute(times, "units", NcAttrValue::Chars("days since 2024-02-28".into()))
        .unwrap();
    builder.write_variable(times, &(0..stored.len() as i32 / 2).collect::<Vec<_>>()).unwrap();
    let variable = builder.add_variable::<i16>("t", &[time, place]).unwrap();
    let attributes = [
        ("_FillValue", NcAttrValue::Shorts(vec![-9])),
        ("valid_range", NcAttrValue::Shorts(vec![-100, 100])),
        ("scale_factor", NcAttrValue::Doubles(vec![0.5])),
        ("add_offset", NcAttrValue::Doubles(vec![20.0])),
    ];
    attributes
        .into_iter()
        .for_each(|(name, value)| builder.add_variable_attribute(variable, name, value).unwrap());
    builder.write_variable(variable, stored).unwrap();
    let mut bytes = std::io::Cursor::new(Vec::new());
    builder.write(&mut bytes, NcWriteOptions { format }).unwrap();
    bytes.into_inner()
}

#[test]
fn packed_values_follow_the_cf_rules_and_a_fill_is_never_taken_for_a_gap() {
    let folder = Folder::new();
    for format in [NcWriteFormat::Classic, NcWriteFormat::Nc4] {
        let mut dataset = folder.read("a.nc", packed(format, &[2, -9, 101, -100, -9, 4])).unwrap();
        assert_eq!(dataset.metadata.labels(0).unwrap().1, ["2024-02-28", "2024-02-29", "2024-03-01"]);
        assert!(same(
            &dataset.clone().into_dense().unwrap(),
            &array![[21.0, NAN], [NAN, -30.0], [NAN, 22.0]].into_dyn()
        ));
        dataset.values = Values::Dense(array![[21.0, 15.6], [900.0, -30.0], [NAN, 22.0]].into_dyn());
        let written = Output::create(folder.path("b.nc")).unwrap().write(&dataset).unwrap();
        assert!(written.notes()[0].starts_with("1 values were clipped"));
        written.commit().unwrap();
        let back = read(folder.path("b.nc:t"), &ReadOptions::new()).unwrap().into_dense().unwrap();
        assert!(same(&back, &array![[21.0, 16.0], [70.0, -30.0], [NAN, 22.0]].into_dyn()), "{back}");
    }
}

#[test]
fn a_place_that_is_missing_at_every_time_is_unobserved_in_every_share() {
    let folder = Folder::new();
    let path = folder.put("a.nc", packed(NcWriteFormat::Classic, &[[1, -9]; 20].concat()));
    for options in [ReadOptions::new(), ReadOptions::new().share(1, 2)] {
        assert_eq!(
            read(&path, &options).unwrap().metadata.unobserved_places(),
            Some(&array![[false, true]].into_dyn())
        );
    }
    let scattered =
        folder.read("b.nc", packed(NcWriteFormat::Classic, &[[1, -9, -9, 1]; 10].concat())).unwrap();
    assert_eq!(scattered.metadata.unobserved_places(), None);
}

#[test]
fn any_tensor_goes_through_netcdf_and_hdf5() {
    let (folder, mut tensor) = (Folder::new(), counting(&[2, 3, 4]) / 7.0);
    tensor[[1, 1, 1]] = NAN;
    for name in ["a.nc", "a.h5"] {
        let first = read(folder.write(name, &tensor.clone().into()), &ReadOptions::new()).unwrap();
        let doubled = Dataset::new(Values::Dense(2.0 * first.clone().into_dense().unwrap()), first.metadata);
        assert!(same(
            &read(folder.write(name, &doubled), &ReadOptions::new()).unwrap().into_dense().unwrap(),
            &(2.0 * &tensor)
        ));
    }
}
