/* Finds rules that can never match. It misses some, and reports none that can. */
#include "rules.h"

#include <string.h>

/* Bounds the comparison of every rule with every earlier one, which a huge file would drag out. */
#define STEPS_MAX 30000000

#define KINDS_OF_NAMESPACE (1U << KIND_NAMESPACE | 1U << KIND_PARTITION)
#define ALL_KINDS (KINDS_OF_NAMESPACE | 1U << KIND_FILE | 1U << KIND_DEVICE)

static unsigned possible_kinds(const struct condition *condition, enum side side);

static unsigned leaf_kinds(const struct condition *leaf, enum side side)
{
    if (leaf->type == CONDITION_SIZE)
        return leaf->low <= leaf->high && leaf->high > 0 ? ALL_KINDS : 0;
    if (leaf->type == CONDITION_CHARACTERISTIC)
        return leaf->low ? KINDS_OF_NAMESPACE : ALL_KINDS;
    if (leaf->side != side)
        return ALL_KINDS;
    if (leaf->type == CONDITION_KIND)
        return (2U << leaf->high) - (1U << leaf->low);
    if (leaf->type == CONDITION_VOLUME || leaf->type == CONDITION_ANY_VOLUME)
        return 1U << KIND_DEVICE;
    if (leaf->type == CONDITION_BENEATH)
        return possible_kinds(leaf->inner, side) & KINDS_OF_NAMESPACE ? 1U << KIND_DEVICE : 0;
    if (leaf->type == CONDITION_NAME)
        return KINDS_OF_NAMESPACE | 1U << KIND_DEVICE;
    return KINDS_OF_NAMESPACE;
}

/* The kinds of end, as bits, that `side` can have where the condition holds. */
static unsigned possible_kinds(const struct condition *condition, enum side side)
{
    if (!condition_has_parts(condition))
        return leaf_kinds(condition, side);

    bool all = condition->type == CONDITION_ALL;
    unsigned kinds = all ? ALL_KINDS : 0;
    for (size_t i = 0; i < condition->count; i++) {
        unsigned part = possible_kinds(&condition->parts[i], side);

        kinds = all ? kinds & part : kinds | part;
    }
    return kinds;
}

static bool pattern_implies(const struct condition *a, const struct condition *b)
{
    if (a->head == a->length)
        return pattern_matches(b->pattern, a->pattern);

    bool b_is_prefix = b->head + 1 == b->length && b->pattern[b->head] == '*';
    return strcasecmp(a->pattern, b->pattern) == 0 ||
           (b_is_prefix && strncasecmp(a->pattern, b->pattern, b->head) == 0);
}

static bool leaf_implies(const struct condition *a, const struct condition *b)
{
    if (b->type == CONDITION_KIND)
        return !(leaf_kinds(a, b->side) & ~leaf_kinds(b, b->side));
    if (b->type == CONDITION_USER && b->low == 0 && b->high == UINT32_MAX)
        return true;
    if (a->type == CONDITION_WWID && b->type == CONDITION_ANY_ID && a->side == b->side)
        return pattern_implies(a, b);
    if (a->type != b->type || a->side != b->side || a->type == CONDITION_BENEATH)
        return false;
    if (condition_is_range(a))
        return a->low >= b->low && a->high <= b->high;
    if (condition_is_pattern(a))
        return pattern_implies(a, b);
    if (a->type == CONDITION_NAME)
        return a->name == b->name || (b->name->use == NAME_ANY_CASE &&
                                      strcmp(a->name->node->text, b->name->node->text) == 0);
    return strcmp(a->node->text, b->node->text) == 0;
}

/* Whether `b` is sure to hold wherever `a` does. */
static bool implies(const struct condition *a, const struct condition *b, size_t *steps)
{
    if (++*steps > STEPS_MAX)
        return false;
    if (b->type == CONDITION_ALL || a->type == CONDITION_ANY) {
        bool split_b = b->type == CONDITION_ALL;

        for (size_t i = 0; i < (split_b ? b : a)->count; i++)
            if (!implies(split_b ? a : &a->parts[i], split_b ? &b->parts[i] : b, steps))
                return false;
        return true;
    }
    if (!condition_has_parts(a) && !condition_has_parts(b))
        return leaf_implies(a, b);
    for (size_t i = 0; a->type == CONDITION_ALL && i < a->count && *steps <= STEPS_MAX; i++)
        if (implies(&a->parts[i], b, steps))
            return true;
    for (size_t i = 0; b->type == CONDITION_ANY && i < b->count && *steps <= STEPS_MAX; i++)
        if (implies(a, &b->parts[i], steps))
            return true;
    return false;
}

void policy_find_dead_rules(struct policy *policy)
{
    const struct rule *end = policy->rules + policy->rule_count;
    size_t steps = 0;

    for (const struct rule *rule = policy->rules; rule < end; rule++) {
        if (!possible_kinds(&rule->match, SIDE_SOURCE) ||
            !possible_kinds(&rule->match, SIDE_DESTINATION)) {
            policy_warn(policy, rule->node,
                        "rule \"%s\" can never match: no copy meets all of its conditions",
                        rule->name);
            continue;
        }
        for (const struct rule *earlier = policy->rules; earlier < rule; earlier++) {
            if (!implies(&rule->match, &earlier->match, &steps))
                continue;
            policy_warn(policy, rule->node,
                        "rule \"%s\" can never match: rule \"%s\" on line %u comes first and "
                        "matches all that it does",
                        rule->name, earlier->name, earlier->node->line);
            break;
        }
    }
}
