/* YAML to settings: the topology file, and the parts of it that control commands reuse. */
#pragma once

#include "sim.h"

#include "reachd/base/config.h"

#define MODEL_KEYS "link_speed", "link_latency", "device_latency", "copy_speed"
#define BEHAVIOUR_KEYS                                                                        \
    "notices", "accept", "listed", "require", "log_defect", "mask_by_type", "bad_descriptor", \
        SECURITY_KEYS
#define ASSOCIATION_KEYS "id", "groups", "characteristic"
#define CHANGEABLE_NAMESPACE_KEYS                                                               \
    "nsid", "size", "group", "read_only", "block_size", "metadata_size", "protection", "mssrl", \
        "mcl", "msrc"
#define NAMESPACE_KEYS                                                                \
    CHANGEABLE_NAMESPACE_KEYS, "ana_group", "file", "ids", "identity", "command_set", \
        "write_unit", "optimal_write"

/* Reads the keys of one map. After an error, it does nothing more. An absent key sets nothing. */
struct reader {
    const struct config_node *map;
    struct error *error;
    int result;
};

/* `known` lists the keys that the map may have, or is NULL for any. */
struct reader reader_open(const struct config_node *map, const char *const *known,
                          struct error *error);
/* The key's value; NULL if it is absent or reading has failed. */
const struct config_node *reader_get(const struct reader *reader, const char *key);
void read_required(struct reader *reader, const char *key);
void read_text(struct reader *reader, const char *key, const char **out);
void read_boolean(struct reader *reader, const char *key, bool *out);
void read_u32(struct reader *reader, const char *key, uint32_t min, uint32_t max, uint32_t *out);
void read_u64(struct reader *reader, const char *key, uint64_t *out);
void read_size(struct reader *reader, const char *key, uint32_t min, uint32_t max, uint32_t *out);
void read_power_of_two(struct reader *reader, const char *key, uint32_t min, uint32_t max,
                       uint32_t *out);
void read_delay(struct reader *reader, const char *key, double *out);
void read_choice(struct reader *reader, const char *key, const char *const *words, int *out);

/* Fails at the key's value, or at the map if the key is absent. */
#define reader_fail(reader, key, ...)                                                    \
    do {                                                                                 \
        if ((reader)->result == 0)                                                       \
            (reader)->result = config_fail(reader_get((reader), (key)) ?: (reader)->map, \
                                           (reader)->error, __VA_ARGS__);                \
    } while (0)

void read_model(struct reader *reader, struct model *model);
void read_behaviour(struct reader *reader, struct behaviour *behaviour);
void read_ana_state(struct reader *reader, const char *key, int *state);
/* Changes `settings`, and checks them as a whole. */
void read_namespace_changes(struct reader *reader, struct namespace_settings *settings);
/* Starts from the defaults. An identity that is not given is left 0. */
void read_namespace(struct reader *reader, struct namespace_settings *settings);
/* Creates the namespace, on the map's `file`. NULL on failure. */
struct namespace *read_backing(struct reader *reader, struct subsystem *subsystem,
                               const struct namespace_settings *settings);
/* Adds the map's association to `list`; `id` is the default. */
void read_association(struct reader *reader, uint32_t id, struct associations *list);
void read_associations(struct reader *reader, struct associations *list);

/* Fills in `sim`'s address, model and subsystems; the last need freeing after a failure too. */
int topology_file_load(struct sim *sim, const char *path, struct error *error);
