//! The channel through which other threads wake the reload thread.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::api::wire::Status;

pub enum Wakeup {
    /// Something in the policy directory may have changed.
    DirectoryChanged,
    /// A reload was requested. An API caller waits for the status on `reply_to`, which is `None`
    /// for SIGHUP.
    Reload { reply_to: Option<mpsc::Sender<Status>> },
    /// The daemon is exiting, and waits for the reload thread to reply on `acknowledgement`.
    Stop { acknowledgement: mpsc::Sender<()> },
}

#[derive(Clone)]
pub struct WakeupSender {
    sender: mpsc::Sender<Wakeup>,
    has_waiting_caller: Arc<AtomicBool>,
}

pub struct WakeupReceiver {
    receiver: mpsc::Receiver<Wakeup>,
    has_waiting_caller: Arc<AtomicBool>,
}

pub fn channel() -> (WakeupSender, WakeupReceiver) {
    let (sender, receiver) = mpsc::channel();
    let has_waiting_caller = Arc::default();
    (
        WakeupSender { sender, has_waiting_caller: Arc::clone(&has_waiting_caller) },
        WakeupReceiver { receiver, has_waiting_caller },
    )
}

impl WakeupReceiver {
    /// Returns whether an API caller has started to wait for a reload since the last call of
    /// [`WakeupBatch::receive`].
    pub fn has_waiting_caller(&self) -> bool {
        self.has_waiting_caller.load(SeqCst)
    }
}

impl WakeupSender {
    fn send(&self, wakeup: Wakeup) -> Result<(), mpsc::SendError<Wakeup>> {
        let caller_waits = matches!(wakeup, Wakeup::Reload { reply_to: Some(_) });
        self.sender.send(wakeup)?;
        self.has_waiting_caller.fetch_or(caller_waits, SeqCst);
        Ok(())
    }

    pub fn notify_change(&self) {
        // Sending fails only if the reload thread has exited.
        let _ = self.send(Wakeup::DirectoryChanged);
    }

    /// Requests a reload without waiting for it.
    pub fn request_reload(&self) -> io::Result<()> {
        let sent = self.send(Wakeup::Reload { reply_to: None });
        sent.map_err(|_| io::Error::other("the reload thread has exited"))
    }

    /// Requests a reload, and blocks until the directory is live or rejected. Returns `None` if the
    /// reload thread exits first.
    pub fn reload_and_wait(&self) -> Option<Status> {
        let (reply_to, reply) = mpsc::channel();
        self.send(Wakeup::Reload { reply_to: Some(reply_to) }).ok()?;
        reply.recv().ok()
    }

    /// Tells the reload thread to stop, and waits up to `timeout` for a reload in progress to
    /// finish.
    pub fn stop(&self, timeout: Duration) {
        let (acknowledgement, reply) = mpsc::channel();
        if self.send(Wakeup::Stop { acknowledgement }).is_ok() {
            // The process exits even if this times out.
            let _ = reply.recv_timeout(timeout);
        }
    }
}

/// All the wake-ups that have arrived so far. One scan of the directory handles them together.
#[derive(Default)]
pub struct WakeupBatch {
    /// Whether SIGHUP or an API call asked for a reload.
    pub is_reload_requested: bool,
    pub waiting_callers: Vec<mpsc::Sender<Status>>,
    /// Set if the daemon is exiting.
    pub stop_acknowledgement: Option<mpsc::Sender<()>>,
}

impl WakeupBatch {
    /// Waits up to `timeout` for a wake-up, and then also takes any others that are queued. Returns
    /// `None` if none arrives.
    pub fn receive(wakeup_receiver: &WakeupReceiver, timeout: Duration) -> Option<Self> {
        wakeup_receiver.has_waiting_caller.store(false, SeqCst);
        let receiver = &wakeup_receiver.receiver;
        let mut batch = Self::default();
        batch.add(receiver.recv_timeout(timeout).ok()?);
        while let Ok(next) = receiver.try_recv() {
            batch.add(next);
        }
        Some(batch)
    }

    fn add(&mut self, wakeup: Wakeup) {
        match wakeup {
            Wakeup::DirectoryChanged => {}
            Wakeup::Reload { reply_to } => {
                self.is_reload_requested = true;
                if let Some(reply_to) = reply_to {
                    self.waiting_callers.push(reply_to);
                }
            }
            Wakeup::Stop { acknowledgement } => self.stop_acknowledgement = Some(acknowledgement),
        }
    }
}
