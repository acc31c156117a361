/* Other projects' programs, which read images for us with the caller's rights. */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>
#include <sys/types.h>

/* The paths under which a helper finds its `input` and its `file`. */
#define HELPER_INPUT "/proc/self/fd/0"
#define HELPER_FILE "/proc/self/fd/4"

struct helper_command {
    const char *const *arguments; /* the program's name first; ends with NULL */
    const char *package;          /* that has the program */
    /* These are borrowed, and 0 for none. */
    int input;
    int file;
    int listener; /* a listening socket, passed as systemd would */
};

/* All fields zero is a helper that does not run. */
struct helper {
    pid_t pid;
    const char *name;
    int output;   /* a pipe from its standard output */
    int messages; /* a file in memory with its standard error */
};

bool helper_is_installed(const char *program);

/* Call it on the main thread. The helper hears no Ctrl-C, and is killed when reachctl ends. */
int helper_start(struct helper *helper, const struct helper_command *command, struct error *error);
/*
 * Waits for it to end. Returns its exit status, or 128 and the number of a signal. If that is not
 * 0, `error` has the helper's last words.
 */
int helper_wait(struct helper *helper, struct error *error);
/* Puts the last words of a helper that still runs into `error`. False if it has said nothing. */
bool helper_complaint(const struct helper *helper, struct error *error);
/* Ends it if it runs, and closes its descriptors. */
void helper_close(struct helper *helper);

/* Reads its output to the end, as text that the caller frees. Only the first MiB is kept. */
char *helper_read_output(struct helper *helper);
