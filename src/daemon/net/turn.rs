//! Shares a worker among its streams by time, as one tick may cost a thousand times what another does.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

/// A stream with a backlog keeps its thread for this long, and the rest of the request that it is at.
const LENGTH: Duration = Duration::from_micros(200);
/// The first lets the worker read the others' sockets, and the second lets it answer them.
const YIELDS: u8 = 2;

#[derive(Default)]
pub struct Turn {
    began: Option<Instant>,
    yields_owed: u8,
    yielding: Option<Arc<Yield>>,
}

/// Tells the end of a yield from the wake-ups that the stream's own connection causes meanwhile.
struct Yield {
    is_over: AtomicBool,
    task: Waker,
}

impl Wake for Yield {
    fn wake(self: Arc<Self>) {
        self.is_over.store(true, Ordering::Release);
        self.task.wake_by_ref();
    }
}

impl Turn {
    /// The stream has worked since `start`.
    pub fn worked(&mut self, start: Instant) {
        if self.began.get_or_insert(start).elapsed() > LENGTH {
            (self.began, self.yields_owed) = (None, YIELDS);
        }
    }

    /// The stream has nothing to do.
    pub fn end(&mut self) {
        self.began = None;
    }

    pub fn poll_proceed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.yielding.take_if(|it| it.is_over.load(Ordering::Acquire) || !it.task.will_wake(cx.waker()));
        if self.yielding.is_some() {
            return Poll::Pending;
        }
        if self.yields_owed == 0 {
            return Poll::Ready(());
        }
        self.yields_owed -= 1;
        let own = self.yielding.insert(Arc::new(Yield { is_over: AtomicBool::new(false), task: cx.waker().clone() }));
        // Unlike a plain wake-up, this has the runtime poll its sockets first.
        pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(&own.clone().into()))
    }
}

/// Takes turns in a loop over many items, and looks at the clock as seldom as their cost allows.
pub struct Pace {
    began: Instant,
    looked: Instant,
    stride: u32,
    left: u32,
}

impl Pace {
    pub fn new() -> Self {
        let now = Instant::now();
        Self { began: now, looked: now, stride: 0, left: 0 }
    }

    /// Call it before each item.
    #[inline]
    pub async fn proceed(&mut self) {
        const MAX_STRIDE: u32 = 32;
        if let Some(left) = self.left.checked_sub(1) {
            self.left = left;
            return;
        }
        let now = Instant::now();
        self.stride =
            if now - self.looked < LENGTH / 8 { MAX_STRIDE.min(2 * self.stride + 1) } else { self.stride / 2 };
        (self.looked, self.left) = (now, self.stride);
        if now - self.began > LENGTH {
            give_way().await;
            self.began = Instant::now();
            self.looked = self.began;
        }
    }
}

pub async fn give_way() {
    let mut turn = Turn { yields_owed: YIELDS, ..Turn::default() };
    poll_fn(|cx| turn.poll_proceed(cx)).await;
}
