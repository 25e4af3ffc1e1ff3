//! The operator's side: the shipped files, the host checks, the monitors and a deployment.

#[path = "../support/mod.rs"]
mod support;

mod commands;
mod deployment;
mod doctor;
mod host;
mod layout;
mod manual;
mod monitors;
mod samples;
mod site;
mod tuned_host;
mod tuning;
