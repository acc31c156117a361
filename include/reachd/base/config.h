/*
 * A YAML file as a tree. Aliases and merge keys are already expanded, and duplicate keys refused.
 * Every error begins with "FILE:LINE:COLUMN: ", or "FILE: " if the file cannot be read.
 */
#pragma once

#include "reachd/base/error.h"
#include "reachd/base/suggest.h"

#include <errno.h>
#include <stdbool.h>

#define CONFIG_MAX_BYTES (4 * MIB)
#define CONFIG_MAX_DEPTH 32
#define CONFIG_MAX_TEXT 1024    /* bytes of one scalar */
#define CONFIG_MAX_NODES 500000 /* an alias counts as all that it stands for */

enum config_kind {
    CONFIG_EMPTY, /* nothing, ~ or null; also the root of an empty file */
    CONFIG_SCALAR,
    CONFIG_LIST,
    CONFIG_MAP
};

struct config_node {
    enum config_kind kind;
    const char *file;
    uint32_t line, column;            /* from 1 */
    const char *text;                 /* of a scalar, without surrounding blanks; otherwise "" */
    size_t count;                     /* of a list's items or a map's pairs */
    const struct config_node **items; /* a list's items, or a map's values */
    const struct config_node **keys;  /* a map's keys, all scalars */
};

struct config;

/* Reads and parses a file, which blocks. Release *out with config_free(). */
int config_load(const char *path, struct config **out, struct error *error);
/* The same for the bytes of a file called `name`. */
int config_parse(const char *name, const void *bytes, size_t size, struct config **out,
                 struct error *error);
/* Nodes and their text last until this. NULL is allowed. */
void config_free(struct config *config);
const struct config_node *config_root(const struct config *config);

void config_format_error(const struct config_node *node, struct error *error, const char *format,
                         ...) PRINTF_LIKE(3, 4);

/* Sets an error at `node`, and is -EINVAL. The arguments may include the old message. */
#define config_fail(node, error, ...) (config_format_error((node), (error), __VA_ARGS__), -EINVAL)

/* The value of `key`, or NULL if it is absent or `map` is NULL or not a map. */
const struct config_node *config_get(const struct config_node *map, const char *key);
/* As config_get(), but absence is an error. */
int config_require(const struct config_node *map, const char *key, const struct config_node **out,
                   struct error *error);

/*
 * Checks that `node` is NULL, empty, or a map with no keys but `known`, which ends with NULL. The
 * error suggests the nearest key. With `known` NULL, any key will do.
 */
int config_check_map(const struct config_node *node, const char *const *known, struct error *error);

/* Any node as a list: NULL and an empty node have no items, and a scalar or map is its only one. */
size_t config_length(const struct config_node *node);
const struct config_node *config_item(const struct config_node *node, size_t index);

/*
 * Typed values, spelt as in units.h. A NULL node leaves *out as it is, so that
 * `config_size(config_get(map, "size"), &size, error)` keeps a default. An empty node is an error.
 */
int config_text(const struct config_node *node, const char **out, struct error *error);
int config_boolean(const struct config_node *node, bool *out, struct error *error);
int config_number(const struct config_node *node, uint64_t min, uint64_t max, uint64_t *out,
                  struct error *error);
int config_u32(const struct config_node *node, uint32_t min, uint32_t max, uint32_t *out,
               struct error *error);
int config_size(const struct config_node *node, uint64_t *out, struct error *error);
int config_rate(const struct config_node *node, uint64_t *out, struct error *error);
int config_duration(const struct config_node *node, double *out, struct error *error);
/* The index of the value among `words`, which ends with NULL. */
int config_choice(const struct config_node *node, const char *const *words, int *out,
                  struct error *error);
