/* One association that is wanted, and lists of them. */
#pragma once

#include "reachd/transport/tcp.h"

/* The scheme, a host's name, a port and an NQN. */
#define TARGET_ADDRESS_SIZE 512

/* A plain value. It may hold secrets. */
struct target {
    char address[TARGET_ADDRESS_SIZE]; /* tcp://..., as the operator wrote it */
    struct tcp_settings settings;
};

/* All zero when empty. */
struct target_list {
    struct target *items;
    size_t count;
};

/* Sets the address and the settings' URL. Fails as tcp_url_parse() does. */
int target_set_address(struct target *target, const char *text, struct error *error);

/* The name of its controller: the address, and any interface or source address. Free it. */
char *target_name(const struct target *target);

void target_list_add(struct target_list *list, const struct target *target);
/* The item that takes the same path as `target`, whatever its protection; or NULL. */
const struct target *target_list_find(const struct target_list *list, const struct target *target);
/* Wipes the secrets, and leaves the list empty. */
void target_list_clear(struct target_list *list);
