//! The `rbacd` command: parses the arguments, runs the subcommand, and turns its result into an
//! exit status.

mod arguments;
mod backend;
mod batch;
mod check;
mod compare;
mod directory;
mod generate;
mod grant;
mod help;
mod import;
mod init;
mod output;
mod pam;
mod progress;
mod query;
mod replay;
mod report;
mod schema;
mod serve;
mod show;
mod sync;
mod table;
mod ui;
mod unused_access;
mod usage;
mod validate;
mod value_parsers;
mod who_can;

use std::process::ExitCode;

use self::arguments::{CliArgs, Command};
use self::output::{Output, OutputFormat};

/// The exit status for a negative result, such as a refused request. A positive result exits 0.
const EXIT_NO: u8 = 1;
/// The exit status for an error that prevented a result.
const EXIT_ERROR: u8 = 2;

/// A command's result: allowed or refused, valid or invalid, and so on. It sets the exit status.
#[derive(Clone, Copy, PartialEq)]
enum YesOrNo {
    Yes,
    No,
}

impl From<bool> for YesOrNo {
    fn from(yes: bool) -> Self {
        if yes { Self::Yes } else { Self::No }
    }
}

/// An `Err` is printed to standard error, and the process exits with [`EXIT_ERROR`].
type CliResult<T = YesOrNo> = Result<T, Box<dyn std::error::Error>>;

/// Runs the `rbacd` command. This is public only so that the binary can call it, and is not part of
/// the library's interface.
pub fn main() -> ExitCode {
    let CliArgs { command, json } = match usage::parse() {
        Ok(arguments) => arguments,
        Err(status) => return status,
    };
    let format = if json { OutputFormat::Json } else { OutputFormat::Text };
    let mut output = Output::new(format);
    let outcome = run(command, &mut output);
    // Flush even if the command failed, since any results printed before the failure are valid.
    let flush_result = output.finish();
    match (outcome, flush_result) {
        (Ok(YesOrNo::Yes), Ok(())) => ExitCode::SUCCESS,
        (Ok(YesOrNo::No), Ok(())) => ExitCode::from(EXIT_NO),
        (Ok(YesOrNo::Yes), Err(error)) if output.has_changed_files => {
            output::print_to_stderr(&format!(
                "warning: the files were written, but the result could not be printed: {error}"
            ));
            ExitCode::SUCCESS
        }
        (Ok(_), Err(error)) => fail(&error),
        (Err(error), _) => fail(&*error),
    }
}

fn fail(error: &dyn std::error::Error) -> ExitCode {
    output::print_error(&error.to_string());
    ExitCode::from(EXIT_ERROR)
}

fn run(command: Command, output: &mut Output) -> CliResult {
    match command {
        Command::Init { directory } => init::init(&directory, output),
        Command::Import(source) => import::import(&source, output),
        Command::Serve(flags) => serve::serve(&flags),
        Command::Ui(flags) => ui::ui(flags, output),
        Command::Check(flags) => check::check(&flags, output),
        Command::Pam(flags) => pam::pam(flags, output),
        Command::Validate(flags) => validate::validate(&flags, output),
        Command::Test { directory } => validate::test(&directory, output),
        Command::WhoCan(flags) => who_can::who_can(flags, output),
        Command::WhereCan(flags) => query::where_can(&flags, output),
        Command::Permissions(flags) => query::permissions(flags, output),
        Command::Roles(flags) => query::roles(flags, output),
        Command::Assignments(flags) => query::assignments(flags, output),
        Command::Operations(flags) => query::operations(&flags, output),
        Command::Replay(flags) => replay::replay(&flags, output),
        Command::Report(flags) => report::report(flags, output),
        Command::Diff(flags) => compare::diff(&flags, output),
        Command::CanApply { principal, sides, at } => {
            compare::can_apply(&principal, &sides, at, output)
        }
        Command::Grant(flags) => grant::grant(&flags, output),
        Command::Revoke(flags) => grant::revoke(&flags, output),
        Command::Status(socket) => query::status(&socket, output),
        Command::Reload(socket) => query::reload(&socket, output),
        Command::Audit(flags) => query::audit(flags, output),
        Command::Sync(flags) => sync::sync(&flags, output),
        Command::Schema { kind } => generate::schema(kind, output),
        Command::Completions { shell } => generate::completions(shell, output),
        Command::Man { directory } => generate::man_pages(&directory),
    }
}
