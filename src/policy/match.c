/* From a rule's `match` to a condition. */
#include "accounts.h"
#include "rules.h"

#include "reachd/base/units.h"

#include <stdio.h>
#include <string.h>

#define ALIAS_COMPARISONS_MAX 2000000

/* Reads one value of a key into a part of `any`, or into several. */
typedef int value_reader(struct match_reader *reader, const struct config_node *node,
                         struct condition *any);

struct match_key {
    const char *key;
    value_reader *read;
};

/* The pointer lasts until the next part is added. */
static struct condition *part_add(struct condition *parent, enum condition_type type,
                                  const struct config_node *node)
{
    if (powerof2(parent->count))
        parent->parts = xreallocarray(parent->parts, MAX(parent->count * 2, 1), sizeof(*parent));
    parent->parts[parent->count] =
        (struct condition){.type = type, .side = parent->side, .node = node};
    return &parent->parts[parent->count++];
}

static int range_add(struct condition *parent, enum condition_type type,
                     const struct config_node *node, uint64_t low, uint64_t high)
{
    struct condition *part = part_add(parent, type, node);

    part->low = low;
    part->high = high;
    return 0;
}

static int pattern_add(struct condition *parent, enum condition_type type,
                       const struct config_node *node)
{
    *part_add(parent, type, node) = condition_of_pattern(type, parent->side, node);
    return 0;
}

/* Replaces a group of one part by that part, which saves a level in every decision. */
static void lone_part_lift(struct condition *condition)
{
    struct condition outer = *condition;

    if (outer.count != 1)
        return;
    *condition = outer.parts[0];
    outer.count = 0;
    condition_free(&outer);
}

static int end_read(struct match_reader *reader, const struct config_node *node,
                    struct condition *any);

/* Fills in `any` from a value or a list of them. Lists nest, so that anchors can be combined. */
static int values_read(struct match_reader *reader, const struct config_node *node,
                       value_reader *read, struct condition *any)
{
    const char *text;

    if (node->kind != CONFIG_LIST) {
        bool takes_map = read == end_read && node->kind == CONFIG_MAP;

        return takes_map || config_text(node, &text, reader->error) == 0 ? read(reader, node, any)
                                                                         : -EINVAL;
    }
    for (size_t i = 0; i < node->count; i++)
        if (values_read(reader, node->items[i], read, any) < 0)
            return -EINVAL;
    return 0;
}

static int key_read(struct match_reader *reader, const struct config_node *node, value_reader *read,
                    enum side side, struct condition *all)
{
    if (!node)
        return 0;

    struct condition *any = part_add(all, CONDITION_ANY, node);
    any->side = side;
    if (values_read(reader, node, read, any) < 0)
        return -EINVAL;
    lone_part_lift(any);
    return 0;
}

static int keys_read(struct match_reader *reader, const struct config_node *map,
                     const struct match_key *keys, size_t count, struct condition *all)
{
    for (size_t i = 0; i < count; i++)
        if (key_read(reader, config_get(map, keys[i].key), keys[i].read, all->side, all) < 0)
            return -EINVAL;
    return 0;
}

static int account_read(struct match_reader *reader, const struct config_node *node,
                        enum condition_type type, struct condition *any)
{
    bool is_user = type == CONDITION_USER;
    const char *what = is_user ? "user" : "group";
    uint32_t id;

    if (strcmp(node->text, "*") == 0)
        return range_add(any, CONDITION_USER, node, 0, UINT32_MAX);
    if (text_is_pattern(node->text) || strchr(node->text, ','))
        return config_fail(node, reader->error,
                           "\"%.64s\" is not one %s; write a list, as in [a, b], or \"*\" for all",
                           node->text, what);
    if (is_user ? user_id_lookup(node->text, &id) : group_id_lookup(node->text, &id))
        return range_add(any, type, node, id, id);
    policy_warn(reader->policy, node, "this machine knows no %s \"%.64s\", so %s", what, node->text,
                reader->in_deny_rule
                    ? "the deny rule holds for everyone but root and the daemon's user"
                    : "it matches no one");
    part_add(any, CONDITION_NO_ACCOUNT, node)->in_deny_rule = reader->in_deny_rule;
    return 0;
}

static int user_read(struct match_reader *reader, const struct config_node *node,
                     struct condition *any)
{
    return account_read(reader, node, CONDITION_USER, any);
}

static int user_group_read(struct match_reader *reader, const struct config_node *node,
                           struct condition *any)
{
    return account_read(reader, node, CONDITION_USER_GROUP, any);
}

int user_groups_read(struct match_reader *reader, const struct config_node *node,
                     struct condition *out)
{
    *out = (struct condition){.type = CONDITION_ANY, .node = node};
    return node ? values_read(reader, node, user_group_read, out) : 0;
}

static int label_read(struct match_reader *reader, const struct config_node *node,
                      struct condition *any)
{
    (void)reader;
    return pattern_add(any, CONDITION_LABEL, node);
}

static int characteristic_read(struct match_reader *reader, const struct config_node *node,
                               struct condition *any)
{
    uint64_t value = 0;

    if (strcasecmp(node->text, "none") != 0 &&
        config_number(node, CHARACTERISTIC_REACHABLE, CHARACTERISTIC_NOT_FAST, &value,
                      reader->error) < 0)
        return config_fail(
            node, reader->error,
            "\"%.64s\" is not a characteristic; expected 01h, 02h (fast), 03h or none", node->text);
    return range_add(any, CONDITION_CHARACTERISTIC, node, value, value);
}

/* "7" or "10-19". */
static int span_read(struct match_reader *reader, const struct config_node *node,
                     enum condition_type type, struct condition *any)
{
    const char *dash = strchr(node->text, '-');
    char first[CONFIG_MAX_TEXT + 1];
    uint64_t low, high;

    snprintf(first, sizeof(first), "%.*s", (int)strcspn(node->text, "-"), node->text);
    if (number_parse(first, UINT32_MAX, &low, reader->error) < 0 ||
        number_parse(dash ? dash + 1 : first, UINT32_MAX, &high, reader->error) < 0 || low > high)
        return config_fail(node, reader->error,
                           "\"%.64s\" is neither a 32-bit number nor a span such as 10-19",
                           node->text);
    return range_add(any, type, node, low, high);
}

static int nsid_read(struct match_reader *reader, const struct config_node *node,
                     struct condition *any)
{
    if (text_is_pattern(node->text))
        return pattern_add(any, CONDITION_NSID_DIGITS, node);
    return span_read(reader, node, CONDITION_NSID, any);
}

static int reachability_group_read(struct match_reader *reader, const struct config_node *node,
                                   struct condition *any)
{
    return span_read(reader, node, CONDITION_REACHABILITY_GROUP, any);
}

static int nqn_read(struct match_reader *reader, const struct config_node *node,
                    struct condition *any)
{
    (void)reader;
    return pattern_add(any, CONDITION_NQN, node);
}

static int kind_read(struct match_reader *reader, const struct config_node *node,
                     struct condition *any)
{
    static const char *const words[] = {"namespace", "partition", "file", "device", NULL};
    int kind = 0;

    if (config_choice(node, words, &kind, reader->error) < 0)
        return -EINVAL;
    return range_add(any, CONDITION_KIND, node, (uint64_t)kind,
                     kind == KIND_NAMESPACE ? KIND_PARTITION : (uint64_t)kind);
}

static int name_add(struct match_reader *reader, const struct config_node *node, struct name *name,
                    struct condition *any)
{
    enum name_use use =
        reader->in_deny_rule && text_is_pattern(node->text) ? NAME_ANY_CASE : NAME_EXACT;

    if (!name && names_enter(&reader->policy->names, node, use, &name, reader->error) < 0)
        return -EINVAL;
    name->protects |= reader->in_deny_rule;
    part_add(any, CONDITION_NAME, node)->name = name;
    return 0;
}

/* An allow rule keeps to the one wwid, so that an upgrade never grants more than before. */
static int wwid_pattern_add(const struct match_reader *reader, const struct config_node *node,
                            struct condition *any)
{
    return pattern_add(any, reader->in_deny_rule ? CONDITION_ANY_ID : CONDITION_WWID, node);
}

static int wwid_read(struct match_reader *reader, const struct config_node *node,
                     struct condition *any)
{
    if (text_is_pattern(node->text))
        return wwid_pattern_add(reader, node, any);
    if (!text_is_wwid(node->text))
        return config_fail(node, reader->error, "a wwid begins with uuid., eui. or nvme.");
    return name_add(reader, node, NULL, any);
}

static int alias_pattern_read(struct match_reader *reader, const struct config_node *node,
                              struct condition *any)
{
    const struct policy *policy = reader->policy;

    reader->alias_comparisons += policy->alias_count;
    if (reader->alias_comparisons > ALIAS_COMPARISONS_MAX)
        return config_fail(node, reader->error, "patterns times aliases pass the limit of %d",
                           ALIAS_COMPARISONS_MAX);
    for (size_t i = 0; i < policy->alias_count; i++)
        if (pattern_matches(node->text, policy->aliases[i].word))
            name_add(reader, node, policy->aliases[i].name, any);
    return 0;
}

static int alias_read(struct match_reader *reader, const struct config_node *node,
                      struct condition *any)
{
    const struct alias *alias = alias_find(reader->policy, node->text);
    size_t before = any->count;

    if (alias)
        return name_add(reader, node, alias->name, any);
    if (text_is_pattern(node->text) && alias_pattern_read(reader, node, any) < 0)
        return -EINVAL;
    if (any->count > before)
        return 0;

    const char *nearest = alias_suggest(reader->policy, node->text);
    if (nearest)
        return config_fail(node, reader->error, "there is no alias \"%.64s\"; did you mean \"%s\"?",
                           node->text, nearest);
    return config_fail(node, reader->error,
                       "there is no alias \"%.64s\"; define it under \"namespaces\", or write a "
                       "path under /dev, a wwid, an NQN, NQN#NSID or nsid:N",
                       node->text);
}

/* How a word begins tells what it is. After a wildcard, it may be a wwid, an NQN or an alias. */
static int name_read(struct match_reader *reader, const struct config_node *node,
                     struct condition *any)
{
    const char *text = node->text;
    bool is_pattern = text_is_pattern(text);

    if (strcmp(text, "*") == 0)
        return range_add(any, CONDITION_KIND, node, KIND_NAMESPACE, KIND_DEVICE);
    if (text[0] == '/')
        return name_add(reader, node, NULL, any);
    if (text_is_wwid(text))
        return wwid_read(reader, node, any);
    if (strncasecmp(text, "nsid:", strlen("nsid:")) == 0 || strchr(text, '#')) {
        if (!is_pattern)
            return name_add(reader, node, NULL, any);
        return pattern_add(any, strchr(text, '#') ? CONDITION_NQN_AND_NSID : CONDITION_NSID_NAME,
                           node);
    }
    if (strncasecmp(text, "nqn.", strlen("nqn.")) == 0)
        return nqn_read(reader, node, any);
    if (strcspn(text, "*?[") > 0)
        return alias_read(reader, node, any);
    if (strchr(text, '/') || pattern_matches("*nvme[0-9]*n[0-9]*", text))
        return config_fail(node, reader->error,
                           "\"%.128s\" would match no device: begin a path with /dev/, or write "
                           "{ nqn: ... } for an NQN",
                           text);
    wwid_pattern_add(reader, node, any);
    pattern_add(any, CONDITION_NQN, node);
    return alias_pattern_read(reader, node, any);
}

static int volume_read(struct match_reader *reader, const struct config_node *node,
                       struct condition *any)
{
    const char *text = node->text, *slash = strchr(text, '/');
    bool has_two_parts = slash && slash != text && slash[1] && !strchr(slash + 1, '/');

    if (strcmp(text, "*") != 0 && (!has_two_parts || strpbrk(text, " \t,")))
        return config_fail(node, reader->error,
                           "\"%.128s\" is not a logical volume; write GROUP/VOLUME, such as "
                           "vg0/web or \"vg0/*\", without /dev/",
                           text);
    part_add(any, reader->in_deny_rule ? CONDITION_ANY_VOLUME : CONDITION_VOLUME, node);
    return 0;
}

/* A list is one condition: each namespace beneath may be any of those that it names. */
static int beneath_read(struct match_reader *reader, const struct config_node *node,
                        struct condition *all)
{
    if (!node)
        return 0;

    struct condition *inner = xcalloc(1, sizeof(*inner));
    *inner = (struct condition){.type = CONDITION_ANY, .side = all->side, .node = node};
    part_add(all, CONDITION_BENEATH, node)->inner = inner;
    if (values_read(reader, node, end_read, inner) < 0)
        return -EINVAL;
    lone_part_lift(inner);
    return 0;
}

static int end_read(struct match_reader *reader, const struct config_node *node,
                    struct condition *any)
{
    static const struct match_key keys[] = {
        {"kind", kind_read},
        {"nsid", nsid_read},
        {"name", name_read},
        {"alias", alias_read},
        {"wwid", wwid_read},
        {"nqn", nqn_read},
        {"reachability-group", reachability_group_read},
        {"volume", volume_read},
    };
    const char *known[ARRAY_SIZE(keys) + 2] = {[ARRAY_SIZE(keys)] = "beneath"};

    if (node->kind != CONFIG_MAP)
        return name_read(reader, node, any);
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        known[i] = keys[i].key;
    if (config_check_map(node, known, reader->error) < 0)
        return -EINVAL;

    struct condition *all = part_add(any, CONDITION_ALL, node);
    if (keys_read(reader, node, keys, ARRAY_SIZE(keys), all) < 0 ||
        beneath_read(reader, config_get(node, "beneath"), all) < 0)
        return -EINVAL;
    lone_part_lift(all);
    return 0;
}

static int sizes_read(const struct config_node *map, struct condition *all, struct error *error)
{
    const struct config_node *least = config_get(map, "min-size");
    const struct config_node *most = config_get(map, "max-size");
    uint64_t low = 0, high = UINT64_MAX;

    if (config_size(least, &low, error) < 0 || config_size(most, &high, error) < 0)
        return -EINVAL;
    return least || most ? range_add(all, CONDITION_SIZE, most ? most : least, low, high) : 0;
}

int match_read(struct match_reader *reader, const struct config_node *node, struct condition *out)
{
    static const char *const known[] = {"user",        "group",          "source",
                                        "destination", "characteristic", "min-size",
                                        "max-size",    "label",          NULL};
    static const struct match_key keys[] = {{"user", user_read},
                                            {"group", user_group_read},
                                            {"characteristic", characteristic_read},
                                            {"label", label_read}};

    *out = (struct condition){.type = CONDITION_ALL, .node = node};
    if (node && node->kind == CONFIG_EMPTY)
        return config_fail(node, reader->error,
                           "\"match\" is empty; indent its keys, or write {} to match every copy");
    if (config_check_map(node, known, reader->error) < 0 ||
        sizes_read(node, out, reader->error) < 0 ||
        keys_read(reader, node, keys, ARRAY_SIZE(keys), out) < 0 ||
        key_read(reader, config_get(node, "source"), end_read, SIDE_SOURCE, out) < 0 ||
        key_read(reader, config_get(node, "destination"), end_read, SIDE_DESTINATION, out) < 0)
        return -EINVAL;
    lone_part_lift(out);
    return 0;
}
