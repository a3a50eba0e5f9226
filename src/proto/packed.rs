//! Numbers as a batch's fields of bytes hold them.

pub(crate) const DOUBLE: usize = size_of::<f64>();

pub(crate) fn doubles(bytes: &[u8]) -> impl ExactSizeIterator<Item = f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes))
}

pub(crate) fn indices(bytes: &[u8]) -> impl ExactSizeIterator<Item = usize> {
    bytes.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes) as usize)
}

pub(crate) fn append(bytes: &mut Vec<u8>, values: &[f64]) {
    bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
}

pub(crate) fn packed(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}
