//! Safe wrappers for the few C library calls that no maintained crate wraps.
#![expect(unsafe_code, reason = "each block is one call into the C library")]

use std::ffi::{CStr, CString, OsStr};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use nix::errno::Errno;
use nix::libc;
use nix::sys::signal::Signal;

/// The initial size of the buffer for a peer's groups, which is enough for most users.
const INITIAL_GROUP_COUNT: usize = 32;
const INITIAL_GROUP_BUFFER_BYTES: usize = 16 << 10;
const MAX_GROUP_BUFFER_BYTES: usize = 512 << 20;
#[cfg(target_env = "gnu")]
const MMAP_THRESHOLD_BYTES: libc::c_int = 1 << 20;

/// Returns the supplementary groups that the peer of a Unix socket had when it connected.
pub fn peer_groups(socket: BorrowedFd<'_>) -> io::Result<Vec<u32>> {
    const SO_PEERGROUPS: libc::c_int = if cfg!(target_arch = "sparc64") { 0x3d } else { 59 };
    let mut groups: Vec<libc::gid_t> = vec![0; INITIAL_GROUP_COUNT];
    loop {
        let mut length = size_of_val(&*groups) as libc::socklen_t;
        // SAFETY: the kernel writes at most `length` bytes, which is the size of `groups`.
        let status = unsafe {
            libc::getsockopt(
                socket.as_raw_fd(),
                libc::SOL_SOCKET,
                SO_PEERGROUPS,
                groups.as_mut_ptr().cast(),
                &mut length,
            )
        };
        let error = io::Error::last_os_error();
        // The kernel sets `length` to the size of all the groups, whether or not they fitted.
        let count = length as usize / size_of::<libc::gid_t>();
        if status == 0 {
            groups.truncate(count);
            return Ok(groups);
        }
        let is_buffer_too_small =
            error.raw_os_error() == Some(libc::ERANGE) && count > groups.len();
        if !is_buffer_too_small {
            return Err(error);
        }
        groups.resize(count, 0);
    }
}

pub struct UnixGroup {
    pub name: String,
    pub gid: u32,
}

pub enum GroupKey<'k> {
    Name(&'k CStr),
    Gid(u32),
}

/// Looks up a group, and returns `None` if it does not exist. The C library needs a buffer for the
/// names of all the group's members. `nix` limits that buffer to a size that a very large group
/// exceeds, so this calls the C library directly.
pub fn look_up_group(key: &GroupKey<'_>) -> nix::Result<Option<UnixGroup>> {
    let mut buffer: Vec<libc::c_char> = vec![0; INITIAL_GROUP_BUFFER_BYTES];
    loop {
        let mut group = MaybeUninit::<libc::group>::uninit();
        let mut result = std::ptr::null_mut();
        let entry = group.as_mut_ptr();
        let buffer_start = buffer.as_mut_ptr();
        // SAFETY: both calls write only to `group`, to `result`, and to at most `buffer.len()`
        // bytes of `buffer`.
        let status = unsafe {
            match key {
                GroupKey::Name(name) => {
                    libc::getgrnam_r(name.as_ptr(), entry, buffer_start, buffer.len(), &mut result)
                }
                GroupKey::Gid(gid) => {
                    libc::getgrgid_r(*gid, entry, buffer_start, buffer.len(), &mut result)
                }
            }
        };
        // Some implementations leave the error in `errno`.
        match if status < 0 { Errno::last_raw() } else { status } {
            0 if result.is_null() => return Ok(None),
            0 => {
                // SAFETY: `result` points to `group`, whose name is a C string within `buffer`.
                let (name, gid) = unsafe { (CStr::from_ptr((*result).gr_name), (*result).gr_gid) };
                return Ok(Some(UnixGroup { name: name.to_string_lossy().into(), gid }));
            }
            libc::ERANGE if buffer.len() < MAX_GROUP_BUFFER_BYTES => {
                buffer = vec![0; 8 * buffer.len()]
            }
            error => return Err(Errno::from_raw(error)),
        }
    }
}

/// Makes the kernel kill the command's process if the thread that spawned it exits first.
pub fn kill_on_parent_death(command: &mut Command) {
    let set_death_signal = || Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?);
    // SAFETY: the closure runs between `fork` and `exec`. It makes one system call, and does not
    // allocate or take a lock.
    unsafe { command.pre_exec(set_death_signal) };
}

/// Atomically swaps two files or directories. Some file systems cannot.
pub fn exchange(one: &Path, other: &Path) -> io::Result<()> {
    let one = CString::new(one.as_os_str().as_bytes())?;
    let other = CString::new(other.as_os_str().as_bytes())?;
    let here = libc::AT_FDCWD;
    // SAFETY: both pointers are to strings that end with NUL and outlive the call.
    let result = unsafe {
        libc::syscall(
            libc::SYS_renameat2,
            here,
            one.as_ptr(),
            here,
            other.as_ptr(),
            libc::RENAME_EXCHANGE,
        )
    };
    Ok(Errno::result(result).map(drop)?)
}

/// Keeps only the environment variables for which `is_kept` returns `true`. Call this before
/// starting any thread.
pub fn retain_environment_variables(is_kept: impl Fn(&OsStr) -> bool) {
    let kept: Vec<_> = std::env::vars_os().filter(|(name, _)| is_kept(name)).collect();
    // SAFETY: no other thread exists, so nothing can read the environment concurrently.
    unsafe {
        libc::clearenv();
        for (name, value) in kept {
            std::env::set_var(name, value);
        }
    }
}

/// Exits the process without running the `atexit` handlers that libraries have registered.
pub fn exit_immediately(status: u8) -> ! {
    // SAFETY: the call takes no pointer.
    unsafe { libc::_exit(status.into()) }
}

/// The nice values of work that is less urgent than a check. On a busy core, a thread whose nice
/// value is 5 higher than another's gets about a third as much CPU time.
#[derive(Clone, Copy)]
pub enum BackgroundPriority {
    /// A reload outranks a slow request, because a revocation may be waiting for it.
    Reload = 7,
    SlowRequest = 10,
}

/// Lowers the scheduling priority of the calling thread and of any thread that it later spawns, so
/// that checks run first.
pub fn lower_thread_priority(priority: BackgroundPriority) {
    // SAFETY: the call takes no pointer. On Linux it affects only the calling thread, and failure
    // is harmless.
    unsafe { libc::nice(priority as libc::c_int) };
}

/// Makes glibc use a separate `mmap` for every large allocation. By default glibc raises its size
/// threshold for `mmap` over time, and then puts large arrays on the heap among small, long-lived
/// values. That fragments the heap, so that freed memory cannot be returned to the kernel.
pub fn set_mmap_threshold() {
    // SAFETY: the call takes no pointer, and takes the allocator's lock itself.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, MMAP_THRESHOLD_BYTES);
        // That also freezes this threshold at 128 KiB, so every large batch would shrink the heap,
        // and the next would fault the same pages in again.
        libc::mallopt(libc::M_TRIM_THRESHOLD, MMAP_THRESHOLD_BYTES);
    }
}

/// Limits glibc to one malloc arena, which suits threads that mostly wait. By default each thread
/// gets its own arena, which retains that thread's peak memory use.
#[cfg(feature = "azure")]
pub fn use_single_malloc_arena() {
    // SAFETY: the call takes no pointer, and takes the allocator's lock itself.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Returns freed memory to the kernel. Otherwise glibc would retain the peak memory use of a reload
/// indefinitely.
pub fn release_memory() {
    // SAFETY: the call takes no pointer, and takes the allocator's lock itself.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}
