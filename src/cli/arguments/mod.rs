//! Defines the subcommands and flags. clap generates `--help`, the man pages and the shell
//! completions from these types, so their doc comments are the help text that users read.

mod replay;
mod report;
mod roles;
mod serve;
mod sync;
mod who_can;

use std::borrow::Cow;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};

pub use self::replay::{PeriodArgs, ReplayArgs};
pub use self::report::ReportArgs;
pub use self::roles::{OperationsArgs, RolesArgs};
pub use self::serve::ServeArgs;
pub use self::sync::SyncArgs;
pub use self::who_can::WhoCanArgs;
use super::value_parsers;
use crate::condition::sql::{Dialect, Placeholders};
use crate::diagnostic::Code;
use crate::host::default_paths;
use crate::policy::{AttributeArgument, ScopedGroup};
use crate::text::Timestamp;

/// Azure-style role-based access control: guard a host, back an application, or review a tenant
///
/// rbacd decides whether a principal (who) may do an action (what) at a scope (where). It decides
/// from a policy: a directory of JSON files with roles, role assignments, deny assignments, groups
/// and conditions.
#[derive(Parser)]
#[command(name = "rbacd", bin_name = "rbacd", version, max_term_width = 100)]
#[command(
    after_help = "Exit status: 0 if the request is allowed, the policy is valid, the tests pass, the policies give the same access, or the daemon is up to date; 1 if not; 2 for an error."
)]
pub struct CliArgs {
    #[command(subcommand)]
    pub command: Command,
    /// Print the result as JSON, if the command has a JSON form
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Create a policy directory with a small example policy
    Init {
        /// The directory to create; if it exists, it must be empty
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
    /// Import policy files from an Azure tenant, Terraform or the Azure portal's CSV
    #[command(subcommand)]
    Import(super::import::ImportCommand),
    /// Run the daemon, which watches a policy directory and serves a Unix socket
    Serve(ServeArgs),
    /// Serve a web UI for a policy directory, on 127.0.0.1 only
    Ui(UiArgs),
    /// Check whether a principal may do an action at a scope
    Check(CheckArgs),
    /// Check a login or a use of sudo; PAM runs this through pam_exec
    Pam(PamArgs),
    /// Report every error and warning in a policy directory
    Validate(ValidateArgs),
    /// Run the tests and prove the guardrails (*.test.json) in a policy directory
    Test {
        /// The policy directory, or REV:PATH for a directory in git
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
    /// List every principal that may do an action at a scope
    WhoCan(WhoCanArgs),
    /// Show where a principal may do an action, as scopes or as an SQL filter
    WhereCan(WhereCanArgs),
    /// Show the role and deny assignments that apply to a principal at a scope
    Permissions(PermissionsArgs),
    /// List roles, show one, or find the roles that grant an action
    Roles(RolesArgs),
    /// Search the operations that the catalogue and the roles name
    Operations(OperationsArgs),
    /// List role assignments as a tree of scopes
    Assignments(AssignmentsArgs),
    /// Report who holds each role, for an access review
    Report(ReportArgs),
    /// Compare two policies, and show who gains or loses which access
    Diff(DiffArgs),
    /// Ask logged requests again, and show those whose answer differs
    Replay(ReplayArgs),
    /// Check whether a principal is allowed to make a policy change
    CanApply {
        /// The id or name of the principal that makes the change; its rights come from the old
        /// policy
        principal: String,
        #[command(flatten)]
        sides: CompareArgs,
        /// Check the principal's rights at this time instead of now
        #[arg(long, value_name = "TIME", value_parser = value_parsers::start_time)]
        at: Option<Timestamp>,
    },
    /// Add a role assignment to a policy directory
    Grant(GrantArgs),
    /// Remove a role assignment from a policy directory
    Revoke(RevokeArgs),
    /// Show the daemon's live policy, and whether it matches the policy directory
    Status(SocketArgs),
    /// Make the daemon reload now, and wait until the policy goes live or is rejected
    Reload(SocketArgs),
    /// Show the audit log of policy changes that went live
    Audit(AuditArgs),
    /// Fetch a git branch, and deploy its latest commit if the policy in it is valid
    Sync(SyncArgs),
    /// Print a JSON Schema for policy files or test files, for use in an editor
    Schema {
        /// The kind of file that the schema describes
        #[arg(value_enum, default_value_t = SchemaKind::Policy)]
        kind: SchemaKind,
    },
    /// Print a shell completion script
    Completions {
        /// The shell to print the script for
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a directory
    #[command(hide = true)]
    Man { directory: PathBuf },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum SchemaKind {
    Policy,
    Test,
}

#[derive(Args)]
pub struct CheckArgs {
    /// The principal's id or name, or @caller for the user who runs this command
    #[arg(required_unless_present = "batch")]
    pub principal: Option<String>,
    /// The action, such as Microsoft.Compute/virtualMachines/read
    #[arg(required_unless_present = "batch")]
    pub action: Option<String>,
    /// The scope, such as /subscriptions/ID/resourceGroups/NAME
    #[arg(required_unless_present = "batch")]
    pub scope: Option<String>,
    #[command(flatten)]
    pub plane: PlaneArgs,
    /// Show each role assignment and deny assignment that the principal has at the scope, and
    /// whether each one grants or denies the action
    #[arg(long)]
    pub explain: bool,
    #[command(flatten)]
    pub context: RequestContextArgs,
    /// Check each request in a JSON Lines file (- for standard input), and print one line of JSON
    /// for each
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["principal", "data", "control", "explain", "groups", "scoped_groups", "account", "attributes", "sub_operation"])]
    pub batch: Option<PathBuf>,
    #[command(flatten)]
    pub source: PolicySourceArgs,
}

// The optional parts of a request, shared by `check` and `where-can`. This is not a doc comment,
// because clap would use that as the description of those subcommands.
#[derive(Args)]
pub struct RequestContextArgs {
    #[command(flatten)]
    pub groups: GroupArgs,
    /// Fail if the principal is a group or @caller; use this for a name that comes from a login, as
    /// `rbacd pam` does
    #[arg(long)]
    pub account: bool,
    /// An attribute for conditions to read, such as request.tier=gold; repeat a name to give it
    /// several values
    #[arg(long = "attr", value_name = "SOURCE.NAME=VALUE")]
    pub attributes: Vec<AttributeArgument>,
    /// The sub-operation for conditions to read, such as Blob.List
    #[arg(long, value_name = "NAME")]
    pub sub_operation: Option<String>,
}

#[derive(Args)]
pub struct GroupArgs {
    /// Treat the principal as a member of this group too; may be repeated
    #[arg(long = "group", value_name = "ID")]
    groups: Vec<String>,
    /// Treat the principal as a member of this group at and below this scope only; may be repeated
    #[arg(long = "group-at", num_args = 2, value_names = ["GROUP", "SCOPE"])]
    scoped_groups: Vec<String>,
}

impl GroupArgs {
    pub fn groups(&self) -> Vec<Cow<'_, str>> {
        self.groups.iter().map(Cow::from).collect()
    }

    pub fn scoped_groups(&self) -> Vec<ScopedGroup<'_>> {
        let (pairs, _) = self.scoped_groups.as_chunks();
        pairs
            .iter()
            .map(|[group, scope]| ScopedGroup { group: group.into(), scope: scope.into() })
            .collect()
    }
}

#[derive(Args)]
pub struct WhereCanArgs {
    /// The principal's id or name, or @caller for the user who runs this command
    pub principal: String,
    /// The action, such as Docs/documents/read
    pub action: String,
    /// Consider only this scope and the scopes below it
    #[arg(default_value = "/")]
    pub scope: String,
    /// Print an SQL WHERE clause and its parameters, for this database
    #[arg(long, value_name = "sqlite|postgres", value_parser = value_parsers::sql_dialect)]
    pub sql: Option<Dialect>,
    /// The column that holds each row's scope [default: scope]
    #[arg(long, value_name = "COLUMN", requires = "sql")]
    pub scope_column: Option<String>,
    /// A resource attribute and the column that holds it, such as owner=owner_id; may be repeated
    #[arg(long = "column", value_name = "ATTRIBUTE=COLUMN", requires = "sql", value_parser = value_parsers::attribute_column)]
    pub columns: Vec<(String, String)>,
    /// The table's name, which makes the SQL for a filter of many scopes much faster
    #[arg(long, value_name = "NAME", requires = "sql")]
    pub table: Option<String>,
    /// Write the SQL's parameters as :p1 (named) or %(p1)s (pyformat), instead of as ? or $1
    #[arg(long, value_name = "named|pyformat", requires = "sql", value_parser = value_parsers::sql_placeholders)]
    pub placeholders: Option<Placeholders>,
    /// The number of the SQL's first parameter, if the query has parameters of its own
    #[arg(long, value_name = "N", requires = "sql")]
    pub first_parameter: Option<u32>,
    #[command(flatten)]
    pub plane: PlaneArgs,
    #[command(flatten)]
    pub context: RequestContextArgs,
    #[command(flatten)]
    pub source: PolicySourceArgs,
}

#[derive(Args, Clone)]
#[command(
    after_help = "Make this the first `account` line in /etc/pam.d/sshd, and keep a root shell open while you test:
  account required pam_exec.so quiet seteuid /usr/bin/rbacd pam --exempt root

The command checks $PAM_USER with all its Unix groups, and writes the reason for the decision to syslog. Exit status: 0 allowed or exempt, 1 refused, 2 no decision."
)]
pub struct PamArgs {
    /// Check loginAsAdmin/action instead of login/action; use this for sudo
    #[arg(long)]
    pub admin: bool,
    /// The data action to check [default: Microsoft.Compute/virtualMachines/login/action]
    #[arg(long, conflicts_with = "admin")]
    pub action: Option<String>,
    /// This host's scope [default: /hosts/HOSTNAME]
    #[arg(long)]
    pub scope: Option<String>,
    /// Also check the login name without the unix-user: prefix; use this if Unix accounts have the
    /// same names as in Microsoft Entra
    #[arg(long)]
    pub by_name: bool,
    /// Always allow this user, without contacting the daemon; may be repeated
    #[arg(long, value_name = "USER")]
    pub exempt: Vec<String>,
    /// The total time allowed for looking up the Unix account and for the daemon's response
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = value_parsers::positive_duration)]
    pub timeout: Duration,
    /// The daemon's socket
    #[arg(long, value_name = "PATH", default_value = default_paths::SYSTEM_SOCKET)]
    pub socket: PathBuf,
}

#[derive(Args)]
pub struct ValidateArgs {
    /// The policy directory, or REV:PATH for a directory in git
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,
    /// Fail on warnings too
    #[arg(long)]
    pub strict: bool,
    /// With --strict, do not fail on warnings with this code, such as `lapsed`; may be repeated
    #[arg(long = "allow", value_name = "CODE", value_delimiter = ',', value_parser = value_parsers::diagnostic_code)]
    pub allowed: Vec<Code>,
    /// Report the rules that have lapsed by this RFC 3339 time or date, instead of by now
    #[arg(long, value_name = "TIME", value_parser = value_parsers::start_time)]
    pub at: Option<Timestamp>,
}

#[derive(Args)]
pub struct PermissionsArgs {
    /// The principal's id or name
    pub principal: String,
    /// The scope, such as /subscriptions/ID
    pub scope: String,
    /// Also list each operation in the operation catalogue that the principal may do
    #[arg(long)]
    pub expand: bool,
    #[command(flatten)]
    pub groups: GroupArgs,
    #[command(flatten)]
    pub source: PolicySourceArgs,
}

#[derive(Args)]
pub struct AssignmentsArgs {
    /// List only assignments to this principal or to its groups
    #[arg(long)]
    pub principal: Option<String>,
    /// List only assignments of this role
    #[arg(long)]
    pub role: Option<String>,
    /// List only assignments that are at this scope, below it, or inherited by it
    #[arg(long)]
    pub scope: Option<String>,
    #[command(flatten)]
    pub source: PolicySourceArgs,
}

#[derive(Args)]
pub struct DiffArgs {
    #[command(flatten)]
    pub sides: CompareArgs,
    /// Print a Markdown table, to post on a pull request
    #[arg(long, conflicts_with = "json")]
    pub markdown: bool,
}

#[derive(Args)]
pub struct GrantArgs {
    /// The principal's id or name
    pub principal: String,
    /// The role's name or id
    pub role: String,
    /// The scope, such as /subscriptions/ID
    pub scope: String,
    #[command(flatten)]
    pub directory: EditArgs,
    /// Restrict the assignment with this Azure ABAC condition
    #[arg(long, value_name = "TEXT")]
    pub condition: Option<String>,
    /// When the assignment expires: an RFC 3339 time, a date (the start of that day in UTC), or a
    /// duration such as 8h or 7d
    #[arg(long, value_name = "TIME", value_parser = value_parsers::end_time)]
    pub until: Option<Timestamp>,
    /// The file to add the assignment to, relative to the policy directory [default:
    /// assignments.json]
    #[arg(long, value_name = "NAME")]
    pub file: Option<String>,
}

#[derive(Args)]
pub struct AuditArgs {
    /// Show only changes at or after this RFC 3339 time or date
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,
    /// Show only changes up to and including this RFC 3339 time or date
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
    /// Show only changes that may have affected a decision at this scope or below it
    #[arg(long)]
    pub scope: Option<String>,
    /// Print every field of each event as CSV, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    #[command(flatten)]
    pub socket: SocketArgs,
}

#[derive(Args)]
pub struct PlaneArgs {
    /// Treat the action as a data action (dataActions in a role)
    #[arg(long)]
    data: bool,
    /// Treat the action as a control action (actions in a role)
    #[arg(long, conflicts_with = "data")]
    control: bool,
}

impl PlaneArgs {
    /// Returns the request's `isDataAction`, or `None` if neither flag was given, in which case the
    /// engine infers the plane.
    pub fn is_data_action(&self) -> Option<bool> {
        if self.data {
            Some(true)
        } else if self.control {
            Some(false)
        } else {
            None
        }
    }
}

#[derive(Args)]
pub struct SocketArgs {
    /// The daemon's socket [default: $RBACD_SOCKET, or else the default socket of `rbacd serve`
    /// (usually $XDG_RUNTIME_DIR/rbacd/rbacd.sock) if it exists, or else /run/rbacd/rbacd.sock]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// How long to wait for the daemon [default: 10s for `check` and `status`, 5m for other
    /// commands]
    #[arg(long, value_name = "DURATION", value_parser = value_parsers::positive_duration)]
    pub timeout: Option<Duration>,
}

#[derive(Args)]
pub struct PolicySourceArgs {
    /// Read the policy from this directory, or from REV:PATH in git, instead of asking the daemon
    #[arg(long, value_name = "DIR", conflicts_with = "socket")]
    pub policies: Option<PathBuf>,
    /// Answer as at this RFC 3339 time or date, instead of now. With a daemon, only
    /// check, who-can and where-can can do that
    #[arg(long, value_name = "TIME", value_parser = value_parsers::start_time)]
    pub at: Option<Timestamp>,
    #[command(flatten)]
    pub socket: SocketArgs,
}

impl PolicySourceArgs {
    pub fn now(&self) -> Timestamp {
        self.at.unwrap_or_else(|| std::time::SystemTime::now().into())
    }
}

#[derive(Args)]
pub struct CompareArgs {
    /// The old policy: a directory, or REV:PATH for a directory in git, such as main:policies
    pub old: PathBuf,
    /// The new policy: a directory, or REV:PATH for a directory in git, such as HEAD:policies
    pub new: PathBuf,
}

#[derive(Args)]
pub struct RevokeArgs {
    /// The principal's id or name
    #[arg(required_unless_present = "lapsed")]
    pub principal: Option<String>,
    /// The role's name or id
    #[arg(required_unless_present = "lapsed")]
    pub role: Option<String>,
    /// The scope, such as /subscriptions/ID
    #[arg(required_unless_present = "lapsed")]
    pub scope: Option<String>,
    /// Remove every expired assignment, instead of naming one
    #[arg(long, conflicts_with = "principal")]
    pub lapsed: bool,
    #[command(flatten)]
    pub directory: EditArgs,
}

#[derive(Args)]
pub struct EditArgs {
    /// The policy directory to edit
    #[arg(long, value_name = "DIR")]
    pub policies: PathBuf,
    /// How long to wait for another process to release its lock on the directory
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = value_parsers::parse_duration)]
    pub lock_timeout: Duration,
}

#[derive(Args)]
#[command(
    after_help = "The command prints a URL to open, and runs until you interrupt it. Anyone on this machine who has the URL can use the web UI, with your rights."
)]
pub struct UiArgs {
    /// The policy directory, or REV:PATH for a directory in git
    #[arg(long, value_name = "DIR", default_value = "policies")]
    pub policies: PathBuf,
    /// Show access as at this RFC 3339 time or date, instead of now
    #[arg(long, value_name = "TIME", conflicts_with = "edit", value_parser = value_parsers::start_time)]
    pub at: Option<Timestamp>,
    /// Allow adding and removing role assignments in the web UI, as `grant` and `revoke` do
    #[arg(long)]
    pub edit: bool,
    /// Show who gains or loses access compared with this older policy: a directory, or REV:PATH for
    /// a directory in git
    #[arg(long, value_name = "OLD")]
    pub against: Option<PathBuf>,
    /// Show the audit log of the daemon on this socket, and whether that daemon's live policy
    /// matches the policy directory
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// Show unused access in the Review view, from these decision logs or activity logs
    #[arg(long = "log", value_name = "LOG", num_args = 1..)]
    pub logs: Vec<PathBuf>,
    #[command(flatten)]
    pub period: PeriodArgs,
    /// Suggest no change to what this principal holds, such as an emergency account; may be repeated
    #[arg(long, value_name = "PRINCIPAL", requires = "logs")]
    pub keep: Vec<String>,
    /// The port to listen on [default: any free port]
    #[arg(long, value_name = "N")]
    pub port: Option<u16>,
}
