/* The daemon's topology as one object, and how it is shown. */
#pragma once

#include "../core/ctl.h"

/* How much to fetch. Each value includes those before it. */
enum inventory_depth {
    INVENTORY_ALIASES,
    INVENTORY_NAMESPACES,  /* each with the names of its `aliases` too */
    INVENTORY_CONTROLLERS, /* each with its `groups` and `associations` */
};

/* Reads the lists, and starts again if the topology changes meanwhile. The caller frees *out. */
int inventory_fetch(struct ctl *ctl, enum inventory_depth depth, json_object **out,
                    struct error *error);

/* The namespaces that are attached to a controller, as a new object with their NSIDs as keys. */
json_object *inventory_attached(json_object *inventory, json_object *controller);

/* "fast", "reachable", "not fast" or "reserved". */
const char *characteristic_name(uint64_t characteristic);

/* The strings or numbers of an array, with commas between. The caller frees the text. */
char *join_items(json_object *object, const char *key);

/* These print an inventory of INVENTORY_CONTROLLERS, in words or for Graphviz. */
void inventory_show(json_object *inventory);
void inventory_show_dot(json_object *inventory);
