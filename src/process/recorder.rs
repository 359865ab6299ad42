//! The option `prof_recording`: when the heap is read, and when the file is replaced.
//!
//! A crash or a kill gives no notice, so the file is kept fresh, within a small share of the time.

use super::helper;
use crate::reports::recording::Recording;
use crate::reports::{heaps, output};
use crate::settings::Key;
use crate::thread_state::unsampled;
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, Ordering::SeqCst, fence};
use quarry_platform::host::process::own_id;
use quarry_platform::{Lock, host, os};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// Readings are this far apart at first, and further as the run gets longer.
const LEAST_PAUSE_MS: u64 = 10;
const MOST_PAUSE_MS: u64 = 100;
/// Reading and writing each rest for this many times as long as they take.
const REST: u32 = 30;
/// The file is out of date after this long, or once the heap has changed by this part.
const STALE_AFTER: Duration = Duration::from_secs(1);
const STALE_PART: usize = 16;
/// Its thread, and the one that waits for that.
const OWN_THREADS: usize = 2;
/// The longest that an exit waits for the last file. The one before then stands.
const EXIT_PATIENCE: Duration = Duration::from_secs(5);

/// The values of [`EXIT`].
const FAR: u32 = 0;
const WAITING: u32 = 1;
const RECORDED: u32 = 2;

/// A `fork` does not wait for it: the child starts a recording of its own.
static STATE: Lock<State> = Lock::new(State::UNUSED);
static RUNNING: AtomicBool = AtomicBool::new(false);
/// The process that the thread runs in. A bare `clone` makes one that has no such thread.
static HOME: AtomicI32 = AtomicI32::new(0);
static EXIT: AtomicU32 = AtomicU32::new(FAR);
/// Never waited for, since a `fork` may leave it half made.
static COMMAND_LINE: OnceLock<String> = OnceLock::new();

struct State {
    recording: Option<Box<Recording>>,
    has_exited: bool,
}

impl State {
    const UNUSED: Self = Self { recording: None, has_exited: false };
}

/// How long a task takes. It is the lesser of two turns, since either may have been preempted.
#[derive(Default)]
struct Cost([Duration; 2]);

impl Cost {
    fn measure<R>(&mut self, task: impl FnOnce() -> R) -> R {
        let (start, result) = (Instant::now(), task());
        self.0 = [self.0[1], start.elapsed()];
        result
    }

    fn rest(&self) -> Duration {
        self.0[0].min(self.0[1]) * REST
    }
}

/// Some targets have neither a profiler nor a clock.
fn is_on() -> bool {
    os::CAN_PROFILE && Key::ProfRecording.is_on()
}

/// The first file is written at once, so that there is one however soon the program dies.
pub(super) fn start_if_needed() {
    if !is_on() {
        return;
    }
    // First, so that a child that finds a recording under way finds this too.
    note_command_line();
    if !RUNNING.swap(true, SeqCst) {
        helper::stay_loaded();
        read_and_write(false);
        spawn();
    }
}

/// Programs call `exit` in signal handlers, perhaps from the middle of a `malloc`. So this leaves
/// the heap to the recorder's thread, and gives up if that is stuck behind a lock of the caller's.
pub(super) fn on_exit() {
    if !is_on() {
        return;
    }
    let has_thread = || RUNNING.load(SeqCst) && HOME.load(SeqCst) == own_id();
    if has_thread() {
        EXIT.store(WAITING, SeqCst);
        os::thread::wake_all(&EXIT);
    }
    let start = Instant::now();
    while has_thread() {
        if EXIT.load(SeqCst) == RECORDED || start.elapsed() >= EXIT_PATIENCE {
            return;
        }
        os::thread::wait_ms(&EXIT, WAITING, LEAST_PAUSE_MS);
    }
    read_and_write(true);
}

pub(super) fn restart_in_child() {
    if STATE.is_locked() {
        // SAFETY: the thread that held it is gone, and what it left is not looked at.
        unsafe { STATE.force_unlock() };
    }
    if RUNNING.load(SeqCst) {
        core::mem::forget(core::mem::replace(&mut *STATE.lock(), State::UNUSED));
        EXIT.store(FAR, SeqCst);
        spawn();
    }
}

/// It opens files all the time, and a program may count on the number that it gets from `open`.
fn spawn() {
    HOME.store(own_id(), SeqCst);
    if !helper::spawn("recording", || host::thread::run_with_own_descriptors(run)) {
        RUNNING.store(false, SeqCst);
    }
}

fn run() {
    host::thread::set_name(c"quarry-record");
    loop {
        record();
        RUNNING.store(false, SeqCst);
        // Whoever turned it on again just now saw this thread running, and started no other.
        fence(SeqCst);
        if !is_wanted() || RUNNING.swap(true, SeqCst) {
            return;
        }
    }
}

fn is_wanted() -> bool {
    is_on() && EXIT.load(SeqCst) != RECORDED && !is_deserted()
}

fn record() {
    let (mut reading, mut writing) = (Cost::default(), Cost::default());
    let (mut written_at, mut written_bytes, mut pause_ms) = (Instant::now(), 0, LEAST_PAUSE_MS);
    while is_wanted() {
        os::thread::wait_ms(&EXIT, FAR, pause_ms.max(reading.rest().as_millis() as u64));
        if EXIT.load(SeqCst) == WAITING {
            read_and_write(true);
            EXIT.store(RECORDED, SeqCst);
            return os::thread::wake_all(&EXIT);
        }
        with_recording(false, |recording| {
            let bytes = reading.measure(|| recording.take_reading());
            let has_changed = bytes.abs_diff(written_bytes) > written_bytes / STALE_PART;
            let age = written_at.elapsed();
            if (has_changed || age >= STALE_AFTER) && age >= writing.rest() {
                writing.measure(|| write(recording, false));
                (written_at, written_bytes) = (Instant::now(), bytes);
            }
            pause_ms = (recording.elapsed_ms() / 200).clamp(LEAST_PAUSE_MS, MOST_PAUSE_MS);
        });
    }
}

/// A process lasts as long as any thread, so ours must end when the program's have.
fn is_deserted() -> bool {
    host::process::status().is_some_and(|status| status.threads <= OWN_THREADS)
}

fn read_and_write(is_exit: bool) {
    with_recording(is_exit, |recording| {
        recording.take_reading();
        write(recording, is_exit);
    });
}

/// Does nothing after the exit.
fn with_recording(is_exit: bool, action: impl FnOnce(&mut Recording)) {
    let mut state = STATE.lock();
    unsampled(|| {
        if !state.has_exited && (state.recording.is_some() || output::ensure_room().is_ok()) {
            action(state.recording.get_or_insert_with(|| Box::new(Recording::new())));
        }
    });
    state.has_exited |= is_exit;
}

fn write(recording: &mut Recording, has_exited: bool) {
    let Some(prefix) = Key::ProfRecording.path().filter(|_| Key::ProfRecording.is_on()) else {
        return;
    };
    let heap = heaps::suffix(Key::ProfRecording);
    let Some(path) = output::resolve(format_args!("{prefix}{heap}.%p.recording")) else { return };
    // A bad folder was reported at start-up. One that has gone since means that nobody is waiting,
    // as when a daemon outlives `quarry run`. After any other failure, the last file still stands.
    let _ = recording.write(&path, COMMAND_LINE.get().map_or("", String::as_str), has_exited);
}

/// As it was at first, since servers overwrite theirs.
fn note_command_line() {
    static IS_CLAIMED: AtomicBool = AtomicBool::new(false);
    if !IS_CLAIMED.swap(true, SeqCst) {
        let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
        let _ = COMMAND_LINE.set(Vec::from_iter(words).join(" ").replace(char::is_control, " "));
    }
}
