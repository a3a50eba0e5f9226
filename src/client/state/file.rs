//! Each step appends to the file before it returns, which a kill cannot undo. Waiting for the disk, which a power cut
//! needs, is left to a thread, so that a slow card never delays a command. That thread also writes the file anew when it
//! has grown, or could not be written.
//!
//! There is no lock. As with a takeover, the program that starts last has the file, and an earlier one stops driving.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::format::{Head, checkpoint_line, missed_line};
use crate::client::Error;
use crate::client::continuity::Continuity;
use crate::client::dialect::Dialect;
use crate::policy::text::read_limited;

/// The longest that an uneventful tick waits for the disk. Waiting for it in each would wear a flash card out.
const SYNC_PERIOD: Duration = Duration::from_secs(1);
const SLACK_BYTES: usize = 1 << 20;
const MAX_BYTES: u64 = 1 << 32;

/// `None` if there is no such file, which is the one way to start afresh. `vehicle_id` is empty for a batch.
pub fn load(path: &Path, vehicle_id: &str) -> Result<Option<Head>, Error> {
    let parsed = match read_limited(path, MAX_BYTES) {
        Ok(bytes) => Head::parse(&bytes, vehicle_id),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(Error::Usage(format!("the state file {} cannot be read: {error}", path.display()))),
    };
    let cure = "To start afresh, with no stop remembered, delete it";
    parsed.map(Some).map_err(|problem| Error::Usage(format!("{}: {problem}. {cure}", path.display())))
}

pub struct StateFile {
    pub head: Head,
    disk: Arc<Disk>,
    /// How many of the machine's checkpoints and ticks the file has.
    checkpoints: u64,
    next_tick: u64,
    /// A first run that takes no step, perhaps as it was set up wrongly, is no run.
    is_unused: bool,
    syncer: Option<(SyncSender<()>, JoinHandle<()>)>,
}

struct Disk {
    path: PathBuf,
    journal: Mutex<Journal>,
}

#[derive(Default)]
struct Journal {
    file: Option<Arc<File>>,
    is_synced: bool,
    /// How many bytes may still be appended before the file is written anew.
    room: usize,
    /// While that is due: all that the new file starts with, and what has been appended since.
    whole: Option<Arc<[u8]>>,
    tail: Vec<u8>,
    trouble: Option<String>,
}

fn lines(machine: &Continuity, dialect: &impl Dialect, from: u64) -> impl Iterator<Item = u8> {
    machine.missed_from(from).flat_map(|missed| dialect.lapses(missed)).flat_map(missed_line)
}

impl StateFile {
    pub fn create(path: &Path, head: Head, machine: &Continuity, dialect: &impl Dialect) -> Result<Self, Error> {
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.to_owned());
        let (is_unused, disk) = (!path.exists(), Arc::new(Disk { path, journal: Mutex::default() }));
        let (checkpoints, next_tick) = (machine.checkpoints, machine.next_tick);
        let mut file = Self { head, disk: disk.clone(), checkpoints, next_tick, is_unused, syncer: None };
        let refusal = |error| Error::Usage(disk.words(&error));
        disk.rewrite(&file.whole(machine, dialect)).map_err(refusal)?;
        let ((wake, woken), kept) = (mpsc::sync_channel(1), disk.clone());
        let keep_up = move || {
            while woken.recv_timeout(SYNC_PERIOD) != Err(RecvTimeoutError::Disconnected) {
                kept.keep_up();
            }
            kept.keep_up();
        };
        file.syncer = Some((wake, thread::Builder::new().name("rid-state".into()).spawn(keep_up).map_err(refusal)?));
        Ok(file)
    }

    /// Why the state is not being stored, if it is not. The vehicle must not drive then.
    pub fn trouble(&self) -> Option<String> {
        self.disk.lock().trouble.clone()
    }

    fn whole(&self, machine: &Continuity, dialect: &impl Dialect) -> Vec<u8> {
        let mut whole = [self.head.line(), checkpoint_line(&machine.open)].concat();
        whole.extend(lines(machine, dialect, 0));
        whole
    }

    /// Appends what is new in the machine. After an eventful step the disk is waited for at once.
    pub fn note(&mut self, machine: &Continuity, dialect: &impl Dialect, is_eventful: bool) {
        let mut news: Vec<_> = lines(machine, dialect, self.next_tick).collect();
        if machine.checkpoints != self.checkpoints {
            news.extend(checkpoint_line(&machine.open));
        }
        (self.checkpoints, self.next_tick, self.is_unused) = (machine.checkpoints, machine.next_tick, false);
        let mut journal = self.disk.lock();
        if let Some(Err(error)) = journal.file.as_deref().map(|mut file| file.write_all(&news)) {
            journal.trouble = Some(self.disk.words(&error));
        }
        (journal.room, journal.is_synced) = (journal.room.saturating_sub(news.len()), false);
        if journal.whole.is_some() {
            journal.tail.extend(news);
        } else if journal.room == 0 || journal.trouble.is_some() {
            journal.whole = Some(self.whole(machine, dialect).into());
        }
        if (is_eventful || journal.room == 0) && journal.trouble.is_none() {
            self.syncer.iter().for_each(|(wake, _)| _ = wake.try_send(()));
        }
    }

    /// Has the next [`note`](Self::note) write the file anew, as its head has changed.
    pub fn renew(&mut self) {
        self.disk.lock().room = 0;
    }
}

impl Disk {
    fn lock(&self) -> MutexGuard<'_, Journal> {
        self.journal.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn words(&self, error: &io::Error) -> String {
        format!("the state file {} cannot be written: {error}", self.path.display())
    }

    fn keep_up(&self) {
        let (synced, whole) = (self.sync(), self.lock().whole.clone());
        let outcome = whole.as_ref().map_or(synced, |whole| self.rewrite(whole));
        if let Err(error) = outcome {
            let mut journal = self.lock();
            (journal.trouble, journal.whole, journal.tail) = (Some(self.words(&error)), None, Vec::new());
        }
    }

    fn sync(&self) -> io::Result<()> {
        let mut journal = self.lock();
        let is_synced = std::mem::replace(&mut journal.is_synced, true);
        let Some(file) = journal.file.clone().filter(|_| !is_synced) else { return Ok(()) };
        drop(journal);
        file.sync_data()?;
        if self.has_name()? { Ok(()) } else { Err(io::Error::other("it has been removed")) }
    }

    /// It fails if another file has taken the name.
    fn has_name(&self) -> io::Result<bool> {
        let Some(file) = self.lock().file.clone() else { return Ok(false) };
        match (fs::metadata(&self.path), file.metadata()?) {
            (Ok(named), own) if (named.dev(), named.ino()) == (own.dev(), own.ino()) => Ok(true),
            (Ok(_), _) => Err(io::Error::other("another program has taken it over")),
            (Err(error), _) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            (Err(error), _) => Err(error),
        }
    }

    fn rewrite(&self, whole: &[u8]) -> io::Result<()> {
        self.has_name()?;
        let directory = self.path.parent().unwrap_or(&self.path);
        fs::create_dir_all(directory)?;
        let mut draft = tempfile::NamedTempFile::new_in(directory)?;
        draft.write_all(whole)?;
        draft.as_file().sync_data()?;
        let mut journal = self.lock();
        draft.write_all(&journal.tail)?;
        let file = Some(Arc::new(draft.persist(&self.path)?));
        *journal = Journal { file, room: whole.len() + SLACK_BYTES, ..Journal::default() };
        drop(journal);
        File::open(directory)?.sync_all()
    }
}

impl Drop for StateFile {
    fn drop(&mut self) {
        if let Some((wake, thread)) = self.syncer.take() {
            drop(wake);
            let _ = thread.join();
        }
        if self.is_unused && self.disk.has_name().is_ok_and(|has_name| has_name) {
            let _ = fs::remove_file(&self.disk.path);
        }
    }
}
