/* Each command has its own file, a line here and a line in the table of commands.c. */
#pragma once

#include "../core/ctl.h"

extern const struct command copy_command;
extern const struct command clone_command;
extern const struct command compare_command;
extern const struct command explain_command;
extern const struct command list_command;
extern const struct command topology_command;
extern const struct command jobs_command;
extern const struct command status_command;
extern const struct command wait_command;
extern const struct command pause_command;
extern const struct command resume_command;
extern const struct command cancel_command;
extern const struct command rate_command;
extern const struct command watch_command;
extern const struct command reload_command;
extern const struct command policy_command;
extern const struct command metrics_command;
extern const struct command doctor_command;
extern const struct command verdicts_command;
extern const struct command bench_command;
extern const struct command demo_command;

/* The options that go with every command. */
extern const struct option_spec common_options[];
/* The option that a letter stands for, such as "quiet" for -q; or NULL. */
const char *option_of_letter(char letter);

/* Returns NULL for an unknown name, with an error that suggests the nearest command. */
const struct command *command_find(const char *name, struct error *error);

/* Prints the help of a command, or the list of commands if `command` is NULL. */
void command_print_help(const struct command *command);
