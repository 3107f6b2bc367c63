"""What `trialdraw --help` prints. It needs no settings, and so makes no data folder."""

from trials import __version__

RELEASE = f"Trialdraw {__version__}"
COMMANDS = {
    "Running the server": {
        "start": "Serve the app, with made-up trials if given --demo",
        "worker": "Run background jobs",
        "check": "Look for faults in the settings",
        "migrate": "Ready a new store, or upgrade an older one",
        "backup": "Write the whole store to one file",
        "restore": "Fill an empty store from a backup",
        "validate": "Check this installation, and write a report to sign",
    },
    "People": {
        "add_member": "Give somebody a role in a project",
        "changepassword": "Set a user's password",
        "unlock": "Lift a user's lockout",
        "remove_second_factor": "Remove a user's authenticator app and recovery codes",
        "unlink_sign_on": "Unlink a user from single sign-on",
    },
    "Planning a trial": {
        "simulate": "Simulate a project's design, and compare it with others",
        "schedule": "Draw a block schedule from a workbook",
        "assess": "Work out how predictable and balanced a schedule is",
        "balance_clusters": "Allocate clusters to arms or steps, balancing their covariates",
    },
    "Setting up a project": {
        "import_project": "Make or change a project from a project file",
        "export_project": "Write a project's file and dictionary",
        "import_dictionary": "Make or change a project from a REDCap dictionary",
        "activate_list": "Put a schedule or an allocation table in force",
        "acceptance_report": "Try a design on made-up participants, before going live",
    },
    "Working with other systems": {
        "connect_redcap": "Randomize for a trial that stays in REDCap",
        "sync_redcap": "Read from REDCap, randomize and write back, now",
        "import_module_settings": "Move a trial from REDCap's minimization module",
        "system_token": "Let another system randomize",
    },
    "Running a trial": {
        "set_status": "Make a project live, paused or locked",
        "import_records": "Import records from a CSV file or workbook",
        "randomize": "Randomize records",
        "dispense": "Give a participant the kits of a visit",
        "kits": "Supply kits, from the depot to their destruction",
        "release_superblock": "Let a list go on after its sentinels",
        "amend_design": "Put a live trial's draft design in force",
        "set_probabilities": "Set new chances for simple randomization",
    },
    "Exporting and checking": {
        "export_records": "Print the records as CSV",
        "export_allocations": "Print the allocations as CSV",
        "export_participants": "Print a row for each participant, with all their allocations",
        "export_diagnostics": "Print how each arm was chosen, unblinded",
        "export_audit": "Print the audit trail as CSV",
        "verify": "Check the audit trail, and replay every allocation",
    },
    "Ending a trial": {
        "release_codes": "Unblind a locked trial for its data managers",
        "rerandomize": "Test an outcome by re-randomization, unblinded",
        "cluster_test": "Test a cluster trial's outcome by permutation",
        "archive": "Write a finished trial's archive",
    },
}


def overview(program: str) -> str:
    width = max(len(name) for commands in COMMANDS.values() for name in commands)
    lines = [f"{RELEASE}: randomization for clinical trials", "", f"Usage: {program} COMMAND [OPTIONS]"]
    for heading, commands in COMMANDS.items():
        lines += ["", heading, *(f"  {name:<{width}}  {job}" for name, job in commands.items())]
    return "\n".join([*lines, "", f"For a command's options: {program} COMMAND --help", ""])
