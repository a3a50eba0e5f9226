//! Something for each pass through a nest of loops.

/// A loop that is being written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Axis {
    /// The place of its body among the open blocks.
    pub block: usize,
    /// How many loops are around it.
    pub depth: usize,
    pub length: usize,
}

impl Axis {
    /// The name of its counter.
    pub fn counter(self) -> String {
        ["i", "j", "k"].get(self.depth).map_or_else(|| format!("i{}", self.depth), |&name| name.to_owned())
    }
}

/// The cells are in the order of the passes. A hole stands for a pass whose result is not used, so anything may be
/// computed there. At least one cell is no hole.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Grid<T> {
    axes: Vec<Axis>,
    cells: Vec<Option<T>>,
}

/// `offset + Σ slope × counter`.
pub struct Affine {
    offset: i64,
    slopes: Vec<(Axis, i64)>,
}

impl<T: Copy + PartialEq> Grid<T> {
    pub fn one(value: T) -> Self {
        Self { axes: Vec::new(), cells: vec![Some(value)] }
    }

    pub fn along(axis: Axis, values: impl IntoIterator<Item = T>) -> Self {
        Self { axes: vec![axis], cells: values.into_iter().map(Some).collect() }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn cells(&self) -> &[Option<T>] {
        &self.cells
    }

    pub fn values(&self) -> impl Iterator<Item = T> + Clone {
        self.cells.iter().flatten().copied()
    }

    pub fn first(&self) -> T {
        self.values().next().expect("not every cell is a hole")
    }

    /// The value, if all cells have the same.
    pub fn single(&self) -> Option<T> {
        Some(self.first()).filter(|&first| self.values().all(|value| value == first))
    }

    /// The block of the innermost loop.
    pub fn block(&self) -> Option<usize> {
        self.axes.last().map(|axis| axis.block)
    }

    pub fn map<U>(&self, change: impl Fn(T) -> U) -> Grid<U> {
        self.filter_map(|value| Some(change(value)))
    }

    /// `None` makes a hole.
    pub fn filter_map<U>(&self, change: impl Fn(T) -> Option<U>) -> Grid<U> {
        Grid { axes: self.axes.clone(), cells: self.cells.iter().map(|cell| cell.and_then(&change)).collect() }
    }

    /// `None` unless every value can be changed.
    pub fn try_map<U>(&self, change: impl Fn(T) -> Option<U>) -> Option<Grid<U>> {
        let cells = self.cells.iter().map(|cell| cell.map_or(Some(None), |value| change(value).map(Some)));
        Some(Grid { cells: cells.collect::<Option<_>>()?, axes: self.axes.clone() })
    }

    /// With one more loop inside, in whose passes each cell gives its `part`s.
    pub fn spread<U>(&self, axis: Axis, part: impl Fn(T, usize) -> Option<U>) -> Grid<U> {
        let part = &part;
        let parts = |&cell: &Option<T>| (0..axis.length).map(move |pass| part(cell?, pass));
        Grid { axes: [&self.axes[..], &[axis]].concat(), cells: self.cells.iter().flat_map(parts).collect() }
    }

    /// Without the loops that make no difference to it.
    pub fn narrowed(&self) -> Self {
        (0..self.axes.len()).rev().fold(self.clone(), |grid, axis| grid.without(axis).unwrap_or(grid))
    }

    fn without(&self, axis: usize) -> Option<Self> {
        let (length, stride) = (self.axes[axis].length, self.stride(axis));
        let mut cells = vec![None; self.cells.len() / length];
        for (place, value) in self.places() {
            let merged = &mut cells[place / (length * stride) * stride + place % stride];
            if *merged.get_or_insert(value) != value {
                return None;
            }
        }
        Some(Self { axes: [&self.axes[..axis], &self.axes[axis + 1..]].concat(), cells })
    }

    fn places(&self) -> impl Iterator<Item = (usize, T)> {
        self.cells.iter().enumerate().filter_map(|(place, &cell)| Some((place, cell?)))
    }

    /// How far apart two cells are that differ by one pass of this loop.
    fn stride(&self, axis: usize) -> usize {
        self.axes[axis + 1..].iter().map(|axis| axis.length).product()
    }

    /// The place of the present pass among the cells.
    pub fn place(&self) -> Affine {
        let slopes = self.axes.iter().enumerate().map(|(place, &axis)| (axis, self.stride(place) as i64));
        Affine { offset: 0, slopes: slopes.collect() }
    }
}

impl Grid<i64> {
    /// The values as a formula of the counters, if they rise evenly along each loop.
    pub fn affine(&self) -> Option<Affine> {
        let strides: Vec<_> = (0..self.axes.len()).map(|axis| self.stride(axis)).collect();
        let pass = |place: usize, axis: usize| place / strides[axis] % self.axes[axis].length;
        let slope = |axis: usize| {
            let mut inner = self.places().filter(|&(place, _)| pass(place, axis) > 0);
            inner.find_map(|(place, value)| Some(value - self.cells[place - strides[axis]]?)).unwrap_or(0)
        };
        let slopes: Vec<_> = (0..self.axes.len()).map(slope).collect();
        let rise = |place| slopes.iter().enumerate().map(|(axis, slope)| slope * pass(place, axis) as i64).sum::<i64>();
        let mut offsets = self.places().map(|(place, value)| value - rise(place));
        let offset = offsets.next()?;
        offsets
            .all(|it| it == offset)
            .then(|| Affine { offset, slopes: self.axes.iter().copied().zip(slopes).collect() })
    }
}

impl Affine {
    /// Whether it stays within these bounds in every pass, the holes included.
    pub fn is_within(&self, least: i64, most: i64) -> bool {
        let rises = || self.slopes.iter().map(|(axis, slope)| slope * (axis.length as i64 - 1));
        self.offset + rises().filter(|&rise| rise < 0).sum::<i64>() >= least
            && self.offset + rises().filter(|&rise| rise > 0).sum::<i64>() <= most
    }

    pub fn text(&self) -> String {
        let products = self.slopes.iter().map(|&(axis, slope)| match slope.abs() {
            1 => (slope, axis.counter()),
            size => (slope, format!("{size} * {}", axis.counter())),
        });
        let mut parts: Vec<_> = products.chain([(self.offset, self.offset.abs().to_string())]).collect();
        parts.retain(|&(factor, _)| factor != 0);
        parts.sort_by_key(|&(factor, _)| factor < 0);
        let signed = parts.iter().enumerate().map(|(place, (factor, part))| match (place, *factor < 0) {
            (0, false) => part.clone(),
            (0, true) => format!("-{part}"),
            (_, false) => format!(" + {part}"),
            (_, true) => format!(" - {part}"),
        });
        if parts.is_empty() { "0".to_owned() } else { signed.collect() }
    }
}
