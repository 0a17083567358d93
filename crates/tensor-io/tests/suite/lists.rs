//! Coordinate lists that are longer than one thread's block, and than one batch of blocks.

use tensor_io::Values;

use crate::Folder;

const COUNT: usize = 500_000;

/// Not in C order.
fn entry(number: usize) -> ([usize; 2], f64) {
    ([number % 701, number / 701], number as f64 / 7.0 - 1e3)
}

fn lines() -> Vec<String> {
    let line = |number: usize| {
        let ([row, column], value) = entry(number);
        match number % 1000 {
            1 => format!("  {}.0   {}e0\u{a0}{value:e} # spelled freely\r\n", row + 1, column + 1),
            2 => format!("{}\t{}\t{value}\r\n", row + 1, column + 1),
            _ => format!("{} {} {value}\n", row + 1, column + 1),
        }
    };
    (0..COUNT).map(line).collect()
}

#[test]
fn a_long_list_is_read_in_its_own_order() {
    let Values::Sparse(list) = Folder::new().read("a.tns", lines().concat().trim_end()).unwrap().values
    else {
        panic!("a list stays sparse")
    };
    let found =
        list.coordinates.rows().into_iter().zip(list.values).map(|(at, value)| ([at[0], at[1]], value));
    assert!(found.eq((0..COUNT).map(entry)));
}

#[test]
fn the_first_fault_of_a_long_list_is_named_by_its_line() {
    let (folder, mut lines) = (Folder::new(), lines());
    lines[COUNT - 1] = lines[4].clone();
    assert!(folder.refusal("a.tns", lines.concat()).contains("lines 5 and 500000"));
    (lines[449_999], lines[470_000]) = ("1 2 3,5\n".into(), "1 2\n".into());
    assert!(folder.refusal("a.tns", lines.concat()).contains("line 450000: the value `3,5`"));
    lines[299_999] = format!("1 2 {}\n", "3".repeat(400_000));
    assert!(folder.refusal("a.tns", lines.concat()).contains("line 300000 is longer"));
}
