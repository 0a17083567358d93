//! The transpose of a block of complex values.

use num_complex::Complex32;

/// The side of the tiles that are transposed in registers.
const TILE: usize = 4;

type Tile = [[Complex32; TILE]; TILE];

/// Writes the transpose of a block of `rows` × `columns`. Each side comes with the distance between its rows.
pub(super) fn transpose(from: (&[Complex32], usize), to: (&mut [Complex32], usize), shape: [usize; 2]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.vectorize(
            #[inline(always)]
            move || {
                by_tiles(
                    from,
                    to,
                    shape,
                    #[inline(always)]
                    |tile| turn_with_avx(simd, tile),
                )
            },
        );
    }
    by_tiles(from, to, shape, |tile| std::array::from_fn(|column| tile.map(|row| row[column])));
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn turn_with_avx(simd: pulp::x86::V3, tile: Tile) -> Tile {
    let (avx, [a, b, c, d]) = (simd.avx, pulp::cast(tile));
    let even = [avx._mm256_unpacklo_pd(a, b), avx._mm256_unpacklo_pd(c, d)];
    let odd = [avx._mm256_unpackhi_pd(a, b), avx._mm256_unpackhi_pd(c, d)];
    pulp::cast([
        avx._mm256_permute2f128_pd::<0x20>(even[0], even[1]),
        avx._mm256_permute2f128_pd::<0x20>(odd[0], odd[1]),
        avx._mm256_permute2f128_pd::<0x31>(even[0], even[1]),
        avx._mm256_permute2f128_pd::<0x31>(odd[0], odd[1]),
    ])
}

#[inline(always)]
fn by_tiles(
    (from, from_pitch): (&[Complex32], usize),
    (to, to_pitch): (&mut [Complex32], usize),
    [rows, columns]: [usize; 2],
    turn: impl Fn(Tile) -> Tile,
) {
    if rows < TILE || columns < TILE {
        for row in 0..rows {
            (0..columns).for_each(|column| to[column * to_pitch + row] = from[row * from_pitch + column]);
        }
        return;
    }
    assert!((rows - 1) * from_pitch + columns <= from.len() && (columns - 1) * to_pitch + rows <= to.len());
    // Two tiles at a time fill whole cache lines, which a pitch of a power of two would evict between visits.
    for pair in (0..rows).step_by(2 * TILE) {
        for column in (0..columns).step_by(TILE) {
            for row in [pair, pair + TILE] {
                // The last tiles along each side overlap those before them.
                let (row, column) = (row.min(rows - TILE), column.min(columns - TILE));
                // SAFETY: the tile lies in the block, and the block in both slices by the assertion above. Checking each
                // line of a tile takes longer than moving it.
                #[allow(unsafe_code)]
                unsafe {
                    let from = from.as_ptr().add(row * from_pitch + column);
                    let to = to.as_mut_ptr().add(column * to_pitch + row);
                    let line = |line: usize| from.add(line * from_pitch).cast::<[Complex32; TILE]>().read();
                    for (line, values) in turn([line(0), line(1), line(2), line(3)]).into_iter().enumerate() {
                        to.add(line * to_pitch).cast::<[Complex32; TILE]>().write(values);
                    }
                }
            }
        }
    }
}
