//! `ksbake uki build`: assembles and signs a UKI, from ukify's options and its configuration file.

use anyhow::Result;
use ksbake_signing::authenticode;
use ksbake_uki::pe::Pe;

use super::options::Args;
use super::parts::InnerKeys;
use super::{config, measure};
use crate::host::files::{check_not_an_input, write_atomically};
use crate::host::ui;

pub(super) fn run(mut args: Args) -> Result<()> {
    args.left_out.check()?;
    let config = args.config.clone();
    config::apply(config.as_deref(), &mut args)?;
    if args.pcr_private_key.is_empty() && !args.sign_profile.is_empty() {
        ui::warn("--sign-profile does nothing without --pcr-private-key");
    }
    if args.pcr_private_key.is_empty()
        && !args.measure
        && !(args.pcr.phases.is_empty() && args.pcr.pcr_banks.is_empty())
    {
        ui::warn("PCR banks and phases do nothing without --pcr-private-key or --measure");
    }
    args.pcr.warn_of_unreached_phases();
    // One configuration often serves both UKIs and add-ons.
    if args.parts.linux.is_none() && !args.pcr_private_key.is_empty() {
        ui::warn("without --linux there is nothing for a PCR key to sign, so it is not used");
        (args.pcr_private_key, args.parts.pcr_public_key) = (Vec::new(), Vec::new());
    }

    let files = args.key_files()?;
    let output = args.output(files.is_some())?;
    let secrets = [&args.secureboot_private_key, &args.secureboot_certificate, &config];
    check_not_an_input(&output, secrets.into_iter().flatten().chain(&args.pcr_private_key))?;
    let unlock = args.unlock.choice();
    let key = files.map(|files| files.load(&unlock)).transpose()?;
    let signers = args.pcr.policy(&args.pcr_private_key, &args.parts.pcr_public_key, &unlock)?;
    let profiles = if signers.is_some() { &args.sign_profile[..] } else { &[] };
    let keys = InnerKeys {
        kernel: key.as_ref().filter(|_| args.sign_kernel),
        pcr: signers.as_ref(),
        profiles,
    };

    args.parts.assemble(&keys, |image| {
        let mut measurements = String::new();
        if args.measure {
            let mut uki = Vec::new();
            image.write_to(&mut uki)?;
            let pe = Pe::parse(&uki)?;
            for profile in (0..).take_while(|index| pe.profile_section(*index, ".profile").is_ok())
            {
                measurements += &measure::describe(&uki, profile, &args.pcr.choice(), args.json)?;
            }
        }
        write_atomically(&output, |out| match &key {
            Some(key) => Ok(authenticode::sign_image(image, key, out)?),
            None => Ok(image.write_to(out)?),
        })?;
        ui::print(&measurements)
    })
}
