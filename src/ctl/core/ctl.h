/* What a command of reachctl is, and what it is given. commands.h lists them. */
#pragma once

#include "standalone.h"

#define MAX_OPTIONS 48

struct option_spec {
    const char *name;  /* without the dashes */
    const char *value; /* what it takes, such as "SIZE"; NULL for a flag */
    const char *help;
};

struct ctl;

struct command {
    const char *name;
    const char *operands; /* for the usage line, or NULL */
    size_t min_operands, max_operands;
    const char *summary;
    const char *details;               /* whole lines for --help, or NULL */
    const struct option_spec *options; /* ends with an empty entry; or NULL */
    int (*run)(struct ctl *ctl);       /* returns the exit status */
};

struct ctl {
    const struct command *command;
    char **arguments; /* the whole command line */
    const char *socket;
    bool json;
    char **operands;
    size_t operand_count;
    json_object *options;  /* those that were given, each with its text */
    json_object *words;    /* holds the operands that a range such as nsid:5-12 stands for */
    struct client *client; /* after ctl_connect(); closed on exit */
    struct standalone standalone;
    json_object *warnings; /* those that reachctl found itself; an array, or NULL */
    json_object *said;     /* the texts that ctl_is_news() has seen, as keys; or NULL */
};

/* Fills in `ctl` but for its client. With --help or --version, there may be no command. */
int ctl_parse(struct ctl *ctl, int argc, char **argv, struct error *error);
/* Closes the connection, stops a private daemon, and frees all that `ctl` holds. */
void ctl_free(struct ctl *ctl);

/* Returns the option's value, "" for a flag, or NULL if it was not given or does not exist. */
const char *ctl_option(const struct ctl *ctl, const char *name);

/* These print a failure, under --json also as an object, and return the exit status. */
int ctl_fail(const struct ctl *ctl, const struct error *error);
int ctl_usage(const struct ctl *ctl, const char *format, ...) PRINTF_LIKE(2, 3);

/* Returns true the first time that it is given `text`, so that a message is printed only once. */
bool ctl_is_news(struct ctl *ctl, const char *text);

/* Connects `ctl->client`, unless it is connected. With --standalone, it starts the daemon first. */
int ctl_connect(struct ctl *ctl, struct error *error);
/* Connects and makes one call. Takes over `parameters`, which may be NULL. */
int ctl_call(struct ctl *ctl, const char *method, json_object *parameters, json_object **reply,
             struct error *error);
/*
 * Calls a List method for each of its pages, and adds the whole list to `into` as `field`. Takes
 * over `parameters`. -EAGAIN if the pages' generation differs from one that `into` has.
 */
int ctl_list(struct ctl *ctl, const char *method, json_object *parameters, const char *field,
             json_object *into, struct error *error);

/* Prints `object` as JSON under --json and with `show`, if any, otherwise. Frees it; returns 0. */
int ctl_print(const struct ctl *ctl, json_object *object, void (*show)(json_object *object));
/* Prints `object` as one line on standard output. */
void print_json(json_object *object);
