#include "settings.h"

#include "reachd/base/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DELAY 86400.0
#define MAX_NAMESPACE_SIZE (UINT64_C(1) << 60)

struct reader reader_open(const struct config_node *map, const char *const *known,
                          struct error *error)
{
    return (struct reader){map, error, config_check_map(map, known, error)};
}

const struct config_node *reader_get(const struct reader *reader, const char *key)
{
    return reader->result < 0 ? NULL : config_get(reader->map, key);
}

static void reader_note(struct reader *reader, int result)
{
    if (result < 0)
        reader->result = result;
}

void read_required(struct reader *reader, const char *key)
{
    const struct config_node *node;

    if (reader->result == 0)
        reader_note(reader, config_require(reader->map, key, &node, reader->error));
}

void read_text(struct reader *reader, const char *key, const char **out)
{
    reader_note(reader, config_text(reader_get(reader, key), out, reader->error));
}

void read_boolean(struct reader *reader, const char *key, bool *out)
{
    reader_note(reader, config_boolean(reader_get(reader, key), out, reader->error));
}

void read_u32(struct reader *reader, const char *key, uint32_t min, uint32_t max, uint32_t *out)
{
    reader_note(reader, config_u32(reader_get(reader, key), min, max, out, reader->error));
}

void read_u64(struct reader *reader, const char *key, uint64_t *out)
{
    reader_note(reader, config_number(reader_get(reader, key), 0, INT64_MAX, out, reader->error));
}

void read_size(struct reader *reader, const char *key, uint32_t min, uint32_t max, uint32_t *out)
{
    uint64_t size = *out;

    if (!reader_get(reader, key))
        return;
    reader_note(reader, config_size(reader_get(reader, key), &size, reader->error));
    if (size < min || size > max || size % 16)
        reader_fail(reader, key, "%s must be a multiple of 16 from %s to %s", key,
                    size_text(min).text, size_text(max).text);
    *out = (uint32_t)size;
}

void read_power_of_two(struct reader *reader, const char *key, uint32_t min, uint32_t max,
                       uint32_t *out)
{
    uint64_t size = *out;

    reader_note(reader, config_size(reader_get(reader, key), &size, reader->error));
    if (size < min || size > max || (size & (size - 1)))
        reader_fail(reader, key, "%s must be a power of two from %s to %s, not %" PRIu64, key,
                    size_text(min).text, size_text(max).text, size);
    else
        *out = (uint32_t)size;
}

void read_delay(struct reader *reader, const char *key, double *out)
{
    reader_note(reader, config_duration(reader_get(reader, key), out, reader->error));
    if (*out > MAX_DELAY)
        reader_fail(reader, key, "%s must be at most a day", key);
}

void read_choice(struct reader *reader, const char *key, const char *const *words, int *out)
{
    reader_note(reader, config_choice(reader_get(reader, key), words, out, reader->error));
}

/* A list of words, as a bit for each. */
static void read_set(struct reader *reader, const char *key, const char *const *words,
                     uint32_t *out)
{
    const struct config_node *list = reader_get(reader, key);

    if (list)
        *out = 0;
    for (size_t i = 0; reader->result == 0 && i < config_length(list); i++) {
        int word = 0;

        reader_note(reader, config_choice(config_item(list, i), words, &word, reader->error));
        *out |= BIT(word);
    }
}

static void read_speed(struct reader *reader, const char *key, uint64_t *out)
{
    const struct config_node *node = reader_get(reader, key);

    if (node && strcmp(node->text, "0") == 0)
        *out = 0;
    else
        reader_note(reader, config_rate(node, out, reader->error));
}

void read_model(struct reader *reader, struct model *model)
{
    read_speed(reader, "link_speed", &model->link_speed);
    read_speed(reader, "copy_speed", &model->copy_speed);
    read_delay(reader, "link_latency", &model->link_latency);
    read_delay(reader, "device_latency", &model->device_latency);
}

void read_behaviour(struct reader *reader, struct behaviour *behaviour)
{
    static const char *const requirements[] = {"nothing", "tls", "authentication", NULL};
    static const char *const defects[] = {"none",
                                          "truncated",
                                          "overlong",
                                          "duplicate-nsid",
                                          "duplicate-group",
                                          "duplicate-association",
                                          "truncated-associations",
                                          NULL};

    read_boolean(reader, "notices", &behaviour->notices);
    read_boolean(reader, "mask_by_type", &behaviour->mask_by_type);
    read_boolean(reader, "bad_descriptor", &behaviour->bad_descriptor);
    read_boolean(reader, "accept", &behaviour->accept);
    read_boolean(reader, "listed", &behaviour->listed);
    read_choice(reader, "require", requirements, &behaviour->require);
    read_choice(reader, "log_defect", defects, &behaviour->log_defect);
    read_security(reader, &behaviour->security);
}

void read_ana_state(struct reader *reader, const char *key, int *state)
{
    static const char *const states[] = {"optimized",       "non-optimized", "inaccessible",
                                         "persistent-loss", "change",        NULL};

    read_choice(reader, key, states, state);
}

void read_namespace_changes(struct reader *reader, struct namespace_settings *settings)
{
    struct format *format = &settings->format;

    reader_note(reader, config_size(reader_get(reader, "size"), &settings->size, reader->error));
    read_u32(reader, "group", 1, UINT32_MAX, &settings->group);
    read_boolean(reader, "read_only", &settings->read_only);
    read_power_of_two(reader, "block_size", 512, 64 * KIB, &format->block_size);
    read_u32(reader, "metadata_size", 0, 256, &format->metadata_size);
    read_u32(reader, "protection", 0, 3, &format->protection);
    read_u32(reader, "mssrl", 0, UINT16_MAX, &settings->mssrl);
    read_u32(reader, "mcl", 0, UINT32_MAX, &settings->mcl);
    read_u32(reader, "msrc", 0, UINT8_MAX, &settings->msrc);
    if (format->protection && format->metadata_size < PROTECTION_SIZE)
        reader_fail(reader, "protection", "protection needs a metadata_size of 8 or more");
    if (!settings->size || settings->size > MAX_NAMESPACE_SIZE)
        reader_fail(reader, "size", "size must be from one block to 1 EiB");
    if (settings->size % format->block_size)
        reader_fail(reader, "size", "%" PRIu64 " bytes is no multiple of the block size, %u",
                    settings->size, format->block_size);
}

void read_namespace(struct reader *reader, struct namespace_settings *settings)
{
    static const char *const ids[] = {"eui64", "nguid", "uuid", NULL};
    static const char *const sets[] = {"nvm", "key-value", "zoned", "memory", "compute", NULL};

    *settings = (struct namespace_settings){.ana_group = 1,
                                            .format.block_size = 512,
                                            .ids = BIT(ID_UUID) | BIT(ID_NGUID),
                                            .mssrl = 32768,
                                            .mcl = 32768,
                                            .msrc = 127};
    read_required(reader, "nsid");
    read_required(reader, "size");
    read_u32(reader, "nsid", 1, ALL_NAMESPACES - 1, &settings->nsid);
    settings->group = settings->nsid;
    read_u32(reader, "ana_group", 1, ANA_GROUPS, &settings->ana_group);
    read_u64(reader, "identity", &settings->identity);
    read_set(reader, "ids", ids, &settings->ids);
    read_choice(reader, "command_set", sets, &settings->command_set);
    read_size(reader, "write_unit", 512, 16 * MIB, &settings->write_unit);
    settings->optimal_write = settings->write_unit;
    read_size(reader, "optimal_write", 512, 16 * MIB, &settings->optimal_write);
    read_namespace_changes(reader, settings);
}

struct namespace *read_backing(struct reader *reader, struct subsystem *subsystem,
                               const struct namespace_settings *settings)
{
    struct namespace *ns = NULL;
    const char *file = NULL;

    read_text(reader, "file", &file);
    if (reader->result == 0 && namespace_create(subsystem, settings, file, &ns, reader->error) < 0)
        reader_fail(reader, "file", "%s", reader->error->message);
    return ns;
}

static void read_characteristic(struct reader *reader, uint32_t *out)
{
    static const char *const words[] = {"reachable", "fast", "slow", NULL};
    const struct config_node *node = reader_get(reader, "characteristic");
    int word = CHARACTERISTIC_FAST - 1;

    if (node && isdigit((unsigned char)node->text[0])) {
        read_u32(reader, "characteristic", 0, UINT8_MAX, out);
        return;
    }
    read_choice(reader, "characteristic", words, &word);
    *out = (uint32_t)word + 1;
}

void read_association(struct reader *reader, uint32_t id, struct associations *list)
{
    const struct config_node *groups = reader_get(reader, "groups");
    size_t count = config_length(groups);
    struct association association = {
        .id = id, .groups = xcalloc(count + 1, sizeof(uint32_t)), .group_count = count};

    read_u32(reader, "id", 1, UINT32_MAX, &association.id);
    read_characteristic(reader, &association.characteristic);
    for (size_t i = 0; reader->result == 0 && i < count; i++)
        reader_note(reader, config_u32(config_item(groups, i), 1, UINT32_MAX,
                                       &association.groups[i], reader->error));
    qsort(association.groups, count, sizeof(uint32_t), compare_u32);
    for (size_t i = 1; i < count; i++) {
        if (association.groups[i] == association.groups[i - 1])
            reader_fail(reader, "groups", "group %u is listed twice", association.groups[i]);
    }
    if (!count)
        reader_fail(reader, "groups", "an association needs at least one group in \"groups\"");
    if (associations_find(list, association.id))
        reader_fail(reader, "id", "there is already an association %u", association.id);
    if (reader->result == 0)
        associations_put(list, &association);
    free(association.groups);
}

void read_associations(struct reader *reader, struct associations *list)
{
    static const char *const keys[] = {ASSOCIATION_KEYS, NULL};
    const struct config_node *items = reader_get(reader, "associations");

    if (config_length(items) > MAX_DESCRIPTORS)
        reader_fail(reader, "associations", "there can be at most %d associations",
                    MAX_DESCRIPTORS);
    for (size_t i = 0; reader->result == 0 && i < config_length(items); i++) {
        struct reader item = reader_open(config_item(items, i), keys, reader->error);

        read_association(&item, (uint32_t)i + 1, list);
        reader->result = item.result;
    }
}
