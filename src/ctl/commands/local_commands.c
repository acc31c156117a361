#include "local_commands.h"

#include "commands.h"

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
