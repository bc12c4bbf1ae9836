//! The arguments of `rbacd report`.

use std::path::PathBuf;

use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};

use super::{PeriodArgs, PolicySourceArgs};
use crate::review::report::Flag;

#[derive(Args)]
#[command(
    after_help = "The report has one row for each role assignment or eligibility and each principal that holds it, directly or through groups. --csv and --json print every row. Without either, the command prints a summary."
)]
pub struct ReportArgs {
    /// Keep only the rows that apply at this scope or below it, including those that it inherits
    #[arg(long)]
    pub scope: Option<String>,
    /// Keep only the rows that have this flag; repeat it to require several flags
    #[arg(long = "flag", value_name = "FLAG", value_delimiter = ',')]
    pub flags: Vec<Flag>,
    /// Print every row as CSV, for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    pub csv: bool,
    /// Find unused access in these decision logs or activity logs; - is standard input. Needs
    /// --policies
    #[arg(long = "log", value_name = "LOG", num_args = 1.., requires = "policies")]
    pub logs: Vec<PathBuf>,
    #[command(flatten)]
    pub period: PeriodArgs,
    /// Suggest no change to what this principal holds, such as an emergency account; may be repeated
    #[arg(long, value_name = "PRINCIPAL", requires = "logs")]
    pub keep: Vec<String>,
    /// Write a copy of the policy with the suggested changes to this new directory
    #[arg(long, value_name = "DIR", requires = "logs")]
    pub propose: Option<PathBuf>,
    #[command(flatten)]
    pub source: PolicySourceArgs,
}

impl ValueEnum for Flag {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()).help(self.meaning()))
    }
}
