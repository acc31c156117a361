#include "local_commands.h"

#include "../request/request.h"
#include "commands.h"

static const struct option_spec clone_options[] = {
    {"dry-run", NULL, "show the ends and the warnings, and write nothing"},
    {"format", "NAME", "raw, qcow2, xz and so on; default: by content"},
    {"follow-references", NULL, "read the other files that an image refers to"},
    {"sha256", "HEX", "fail unless the file has this checksum"},
    {"new-ids", NULL, "give each clone new disk and partition IDs"},
    JOB_OPTIONS,
    STANDALONE_OPTION,
    {0},
};

const struct command clone_command = {
    .name = "clone",
    .operands = "SRC DST...",
    .min_operands = 2,
    .max_operands = 1 + COPY_MAX_DESTINATIONS,
    .summary = "Make usable disks from an image or another disk",
    .details = "SRC is a disk, an nbd:// export, - for standard input, or an image: raw, qcow2,\n"
               "VMDK, VHD, VHDX or VDI, also in gzip, xz, zstd, bzip2 or zip. DST is a disk, or a\n"
               "file, which is raw unless its name ends in .qcow2.\n\n"
               "It fits the partition table to each disk, and clears old signatures. It shows\n"
               "what it will overwrite and asks first; without a terminal, give --yes.\n",
    .options = clone_options,
    .run = clone_run,
};

static const struct option_spec doctor_options[] = {
    {"no-kernel", NULL, "look only at what the daemon uses, not at Linux's other controllers"},
    {0},
};

const struct command doctor_command = {
    .name = "doctor",
    .summary = "Say what keeps copies from being offloaded, and what to do",
    .details = "Works without the daemon too, best as root, and changes nothing. A warning means\n"
               "that copies work, but not as well as they might. Exits with 1 if a check failed.\n",
    .options = doctor_options,
    .run = doctor_run,
};

static const struct option_spec policy_options[] = {
    {"strict", NULL, "exit with 1 on a warning too"},
    {0},
};

const struct command policy_command = {
    .name = "policy",
    .operands = "check FILE",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Check a policy file, with no daemon",
    .details = "Reports an error as FILE:LINE:COLUMN, and warns of rules that can never match.\n"
               "The format is in reachd-policy(5).\n",
    .options = policy_options,
    .run = policy_run,
};
