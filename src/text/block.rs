//! Works on sixteen bytes of a text at a time, with the processor's vector instructions if it has any.

use std::hash::Hasher;

use wide::{i8x16, i16x8, u8x16};

const WIDTH: usize = 16;

#[derive(Clone, Copy)]
pub struct Block(i8x16);

/// Some of a block's bytes.
#[derive(Clone, Copy)]
pub struct Marks(i8x16);

#[inline(always)]
fn splat(byte: u8) -> i8x16 {
    i8x16::splat(byte.cast_signed())
}

impl Block {
    #[inline(always)]
    fn of(bytes: &[u8; WIDTH]) -> Self {
        Self(u8x16::from_array(*bytes).cast_signed())
    }

    /// Of fewer bytes than a block has.
    #[inline(always)]
    fn padded(bytes: &[u8], filler: u8) -> Self {
        let mut padded = [filler; WIDTH];
        padded[..bytes.len()].copy_from_slice(bytes);
        Self::of(&padded)
    }

    #[inline(always)]
    pub fn equal(self, byte: u8) -> Marks {
        Marks(self.0.simd_eq(splat(byte)))
    }

    /// The range must leave out at least one byte.
    #[inline(always)]
    pub fn within(self, least: u8, most: u8) -> Marks {
        // Only signed bytes compare in one step, so the range is moved to end at the highest of them.
        let shift = 0x7f_u8.wrapping_sub(most);
        let below = least.wrapping_add(shift).wrapping_sub(1);
        Marks((self.0 + splat(shift)).simd_gt(splat(below)))
    }

    #[inline(always)]
    fn lower_case(self) -> [u8; WIDTH] {
        let Marks(capitals) = self.within(b'A', b'Z');
        (self.0 | (capitals & splat(b'a' - b'A'))).cast_unsigned().to_array()
    }
}

impl Marks {
    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// Fills `lower`, which is as long as `text`, and gives whether `is_plain` marks every byte.
#[inline(always)]
pub fn copy_in_lower_case(
    text: &[u8],
    lower: &mut [u8],
    is_plain: impl Fn(Block) -> Marks,
) -> bool {
    // The last block overlaps the one before it, so that no byte is left over.
    let (Some(last), Some(last_lower)) = (text.last_chunk(), lower.last_chunk_mut()) else {
        let Some(&first) = text.first() else { return true };
        let block = Block::padded(text, first);
        lower.copy_from_slice(&block.lower_case()[..text.len()]);
        return is_plain(block).0.all();
    };
    let Marks(mut plain) = is_plain(Block::of(last));
    *last_lower = Block::of(last).lower_case();
    for (bytes, lower) in text.as_chunks().0.iter().zip(lower.as_chunks_mut().0) {
        let block = Block::of(bytes);
        plain &= is_plain(block).0;
        *lower = block.lower_case();
    }
    plain.all()
}

/// How many bytes come before the first that `is_plain` does not mark. It looks only at whole
/// blocks, so the run may go on in the last few bytes.
#[inline(always)]
pub fn plain_run(text: &[u8], is_plain: impl Fn(Block) -> Marks) -> usize {
    let mut length = 0;
    for bytes in text.as_chunks().0 {
        let run = is_plain(Block::of(bytes)).0.to_bitmask().trailing_ones() as usize;
        length += run;
        if run < WIDTH {
            break;
        }
    }
    length
}

/// The hasher gets the same input for texts that differ only in the case of ASCII letters. It is not
/// given the length.
#[inline(always)]
pub fn hash_in_lower_case(text: &[u8], hasher: &mut impl Hasher) {
    let last = text.last_chunk().map_or_else(|| Block::padded(text, 0), Block::of);
    hasher.write_u128(u128::from_ne_bytes(last.lower_case()));
    for bytes in text.as_chunks().0 {
        hasher.write_u128(u128::from_ne_bytes(Block::of(bytes).lower_case()));
    }
}

/// How many slashes a path has, if it is printable ASCII and no slash is followed by another or by
/// a dot. Nothing also if it is empty, or longer than 4,000 bytes.
#[inline(always)]
pub fn slashes_if_plain(path: &[u8]) -> Option<usize> {
    const POSITIONS: i8x16 =
        i8x16::from_array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
    // Each of the sixteen counts is one byte.
    const LONGEST: usize = 4000;
    let (&last, bytes) = path.split_last()?;
    if !(b' '..=b'~').contains(&last) || path.len() > LONGEST {
        return None;
    }
    let nexts = &path[1..];
    let (blocks, rest) = bytes.as_chunks();
    let is_plain = |byte: Block, next: Block| {
        let starts_oddly = Marks(byte.equal(b'/').0 & next.within(b'.', b'/').0);
        byte.within(b' ', b'~').without(starts_oddly).0
    };
    // A mark is minus one.
    let (mut plain, mut slashes) = match (bytes.last_chunk(), nexts.last_chunk()) {
        (Some(bytes), Some(nexts)) => {
            let is_in_rest = POSITIONS.simd_gt(splat((WIDTH - 1 - rest.len()) as u8));
            (
                is_plain(Block::of(bytes), Block::of(nexts)),
                Block::of(bytes).equal(b'/').0 & is_in_rest,
            )
        }
        _ => {
            let bytes = Block::padded(bytes, b' ');
            (is_plain(bytes, Block::padded(nexts, b' ')), bytes.equal(b'/').0)
        }
    };
    for (bytes, nexts) in blocks.iter().zip(nexts.as_chunks().0) {
        plain &= is_plain(Block::of(bytes), Block::of(nexts));
        slashes += Block::of(bytes).equal(b'/').0;
    }
    if !plain.all() {
        return None;
    }
    let counts = (splat(0) - slashes).cast_unsigned();
    let count = (i16x8::from_u8x16_low(counts) + i16x8::from_u8x16_high(counts)).reduce_add();
    Some(count as usize + usize::from(last == b'/'))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Mostly plain, so that one odd byte at any place decides.
    fn byte() -> impl Strategy<Value = u8> {
        prop_oneof![40 => b'@'..=b'{', 4 => Just(b'/'), 1 => any::<u8>()]
    }

    proptest! {
        #![proptest_config(crate::text::seeded(2000))]

        #[test]
        fn blocks_fold_and_check_as_single_bytes_do(text in vec(byte(), 0..70)) {
            let mut lower = vec![0; text.len()];
            let is_printable = copy_in_lower_case(&text, &mut lower, |block| block.within(b' ', b'~'));
            prop_assert_eq!(is_printable, text.iter().all(|byte| (b' '..=b'~').contains(byte)));
            prop_assert_eq!(copy_in_lower_case(&text, &mut lower, |block| block.within(0, 0x7f)), text.is_ascii());
            prop_assert_eq!(lower, text.to_ascii_lowercase());
        }

        #[test]
        fn a_path_is_read_as_single_bytes_would_be(path in vec(prop_oneof![30 => byte(), 1 => Just(b'.')], 1..70)) {
            let is_printable = path.iter().all(|byte| (b' '..=b'~').contains(byte));
            let starts_oddly = path.windows(2).any(|pair| matches!(pair, [b'/', b'/' | b'.']));
            let slashes = path.iter().filter(|&&byte| byte == b'/').count();
            let expected = if is_printable && !starts_oddly { Some(slashes) } else { None };
            prop_assert_eq!(slashes_if_plain(&path), expected);
        }
    }
}
