/* One association that is wanted, and lists of them. */
#pragma once

#include "reachd/targets/targets.h"
#include "reachd/transport/tcp.h"

/* The scheme, a host's name, a port and an NQN. */
#define TARGET_ADDRESS_SIZE 512
#define TARGET_PATTERNS_SIZE 2048

/* A plain value. It may hold secrets. */
struct target {
    char address[TARGET_ADDRESS_SIZE]; /* tcp://..., as the operator wrote it */
    struct tcp_settings settings;
    /* For discovery: patterns for NQNs, each ended by a NUL, and then an empty one. */
    char subsystems[TARGET_PATTERNS_SIZE];
};

/* All zero when empty. */
struct target_list {
    struct target *items;
    size_t count;
};

/* Sets the address and the settings' URL. Fails as tcp_url_parse() does. */
int target_set_address(struct target *target, const char *text, struct error *error);

/* Adds a pattern to `subsystems`. Returns false if there is no room for it. */
bool target_add_pattern(struct target *target, const char *pattern);
/* Whether discovery from `target` may connect to this subsystem: any, if it has no patterns. */
bool target_admits(const struct target *target, const char *nqn);

/* The name of its controller: the address, and any interface or source address. Free it. */
char *target_name(const struct target *target);

void target_list_add(struct target_list *list, const struct target *target);
/* The item that takes the same path as `target`, whatever its protection; or NULL. */
const struct target *target_list_find(const struct target_list *list, const struct target *target);
/* Wipes the secrets, and leaves the list empty. */
void target_list_clear(struct target_list *list);

/* Formats a warning, and reports it. */
void targets_warn(targets_warning_callback *report, void *context, const char *format, ...)
    PRINTF_LIKE(3, 4);
