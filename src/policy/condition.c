#include "condition.h"

#include "reachd/copy/volume.h"

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WILDCARDS "*?[]\\"

struct condition condition_of_pattern(enum condition_type type, enum side side,
                                      const struct config_node *node)
{
    struct condition condition = {.type = type, .side = side, .node = node};
    const char *pattern = node->text;

    condition.pattern = pattern;
    condition.length = (uint32_t)strlen(pattern);
    condition.head = (uint32_t)strcspn(pattern, WILDCARDS);
    while (condition.tail < condition.length &&
           !strchr(WILDCARDS, pattern[condition.length - condition.tail - 1]))
        condition.tail++;
    return condition;
}

void condition_free(struct condition *condition)
{
    if (condition->type == CONDITION_BENEATH) {
        condition_free(condition->inner);
        free(condition->inner);
    }
    if (!condition_has_parts(condition))
        return;
    for (size_t i = 0; i < condition->count; i++)
        condition_free(&condition->parts[i]);
    free(condition->parts);
}

bool pattern_matches(const char *pattern, const char *text)
{
    return fnmatch(pattern, text, FNM_CASEFOLD) == 0;
}

bool caller_is_operator(const struct caller *caller)
{
    return caller->uid == 0 || caller->uid == geteuid();
}

static enum truth truth_of(bool holds)
{
    return holds ? TRUTH_YES : TRUTH_NO;
}

static enum truth range_test(const struct condition *condition, uint64_t value)
{
    return truth_of(value >= condition->low && value <= condition->high);
}

/* The plain ends of a pattern settle most cases, far more quickly than fnmatch() does. */
static enum truth pattern_test(const struct condition *condition, const char *text)
{
    const char *pattern = condition->pattern;
    size_t length = strlen(text);
    size_t head = condition->head, tail = condition->tail;

    if (head == condition->length)
        return truth_of(strcasecmp(pattern, text) == 0);
    if (!length || length < head + tail || strncasecmp(pattern, text, head) != 0 ||
        strcasecmp(pattern + condition->length - tail, text + length - tail) != 0)
        return TRUTH_NO;

    bool one_star = pattern[head] == '*' && head + 1 + tail == condition->length;
    return truth_of(one_star || pattern_matches(pattern, text));
}

const char *pattern_find_id(const struct condition *pattern, const struct nvme_namespace *ns)
{
    for (const char *const *id = ns->ids; *id; id++)
        if (pattern_test(pattern, *id) == TRUTH_YES)
            return *id;
    return NULL;
}

/* Whether it has a usable path, and each such path says what it can about reachability. */
static bool reachability_is_known(const struct nvme_namespace *ns)
{
    const struct port *port;
    bool any = false;

    TAILQ_FOREACH(port, &ns->ports, entry) {
        for (size_t i = 0; port->usable && i < port->controller_count; i++) {
            if (port->controllers[i]->reports_reachability && !port->controllers[i]->graph)
                return false;
            any = true;
        }
    }
    return any;
}

static enum truth reachability_group_test(const struct condition *condition,
                                          const struct nvme_namespace *ns)
{
    const struct port *port;
    bool inside = false, outside = false;

    if (!reachability_is_known(ns))
        return TRUTH_UNKNOWN;
    TAILQ_FOREACH(port, &ns->ports, entry) {
        for (size_t i = 0; port->usable && i < port->controller_count; i++) {
            const struct graph *graph = port->controllers[i]->graph;
            const struct graph_group *group = graph ? graph_group_of(graph, ns->nsid) : NULL;

            if (group)
                *(range_test(condition, group->id) == TRUTH_YES ? &inside : &outside) = true;
        }
    }
    return inside && outside ? TRUTH_PARTLY : truth_of(inside);
}

static int characteristic_of(const struct end *source, const struct end *destination)
{
    if (source->kind != END_NAMESPACE || destination->kind != END_NAMESPACE ||
        strcmp(source->ns->nqn, destination->ns->nqn) != 0)
        return 0;
    if (!reachability_is_known(source->ns) || !reachability_is_known(destination->ns))
        return -1;
    return plan_characteristic(source, destination);
}

static void end_facts_gather(struct end_facts *facts, const struct end *end)
{
    facts->end = end;
    if (end->kind != END_NAMESPACE)
        return;
    snprintf(facts->nqn_and_nsid, sizeof(facts->nqn_and_nsid), "%s#%u", end->ns->nqn,
             end->ns->nsid);
    snprintf(facts->nsid_name, sizeof(facts->nsid_name), "nsid:%u", end->ns->nsid);
}

void facts_gather(struct facts *facts, const struct policy_question *question, struct names *names)
{
    *facts = (struct facts){.question = question, .names = names};
    end_facts_gather(&facts->source, question->source);
    end_facts_gather(&facts->destination, question->destination);
    facts->characteristic = characteristic_of(question->source, question->destination);
}

static enum kind kind_of(const struct end *end)
{
    if (end->kind == END_NAMESPACE)
        return end->base ? KIND_PARTITION : KIND_NAMESPACE;
    return end->kind == END_FILE ? KIND_FILE : KIND_DEVICE;
}

static enum truth volume_test(const struct condition *condition, const struct volume *volume)
{
    const char *pattern = condition->node->text;

    if (!volume)
        return TRUTH_NO;
    if (condition->type == CONDITION_VOLUME)
        return truth_of(volume->name && fnmatch(pattern, volume->name, 0) == 0);
    if (volume->name && pattern_matches(pattern, volume->name))
        return TRUTH_YES;
    for (size_t i = 0; i < volume->lower_count; i++)
        if (pattern_matches(pattern, volume->lower_names[i]))
            return TRUTH_PARTLY;
    return TRUTH_NO;
}

/* An NQN that several drives report is enough to deny each of them, and allows only the first. */
static enum truth nqn_test(const struct condition *condition, const struct nvme_namespace *ns)
{
    enum truth shared = ns->shared_nqn ? pattern_test(condition, ns->shared_nqn) : TRUTH_NO;

    return MAX(pattern_test(condition, ns->nqn), MIN(shared, TRUTH_PARTLY));
}

static enum truth shared_name_test(const struct condition *condition,
                                   const struct nvme_namespace *ns)
{
    char name[sizeof(((struct end_facts *)0)->nqn_and_nsid)];

    if (!ns->shared_nqn)
        return TRUTH_NO;
    snprintf(name, sizeof(name), "%s#%u", ns->shared_nqn, ns->nsid);
    return MIN(pattern_test(condition, name), TRUTH_PARTLY);
}

static enum truth end_test(const struct condition *condition, const struct end_facts *facts,
                           struct names *names)
{
    const struct end *end = facts->end;

    if (condition->type == CONDITION_NAME)
        return name_covers(names, condition->name, end);
    if (condition->type == CONDITION_KIND)
        return range_test(condition, kind_of(end));
    if (condition->type == CONDITION_VOLUME || condition->type == CONDITION_ANY_VOLUME)
        return volume_test(condition, end->volume);
    if (end->kind != END_NAMESPACE)
        return TRUTH_NO;
    switch (condition->type) {
    case CONDITION_NSID:
        return range_test(condition, end->ns->nsid);
    case CONDITION_REACHABILITY_GROUP:
        return reachability_group_test(condition, end->ns);
    case CONDITION_NQN:
        return nqn_test(condition, end->ns);
    case CONDITION_ANY_ID:
        return pattern_find_id(condition, end->ns) ? TRUTH_YES
                                                   : pattern_test(condition, end->ns->wwid);
    case CONDITION_WWID:
        return pattern_test(condition, end->ns->wwid);
    case CONDITION_NSID_DIGITS:
        return pattern_test(condition, facts->nsid_name + strlen("nsid:"));
    case CONDITION_NQN_AND_NSID:
        return MAX(pattern_test(condition, facts->nqn_and_nsid),
                   shared_name_test(condition, end->ns));
    default:
        return pattern_test(condition, facts->nsid_name);
    }
}

static enum truth user_group_test(const struct condition *condition, const struct caller *caller)
{
    for (size_t i = 0; i < caller->group_count; i++)
        if (range_test(condition, caller->groups[i]) == TRUTH_YES)
            return TRUTH_YES;
    return TRUTH_NO;
}

static enum truth leaf_test(const struct condition *condition, const struct facts *facts)
{
    const struct policy_question *question = facts->question;

    if (condition->type == CONDITION_USER)
        return range_test(condition, question->caller->uid);
    if (condition->type == CONDITION_USER_GROUP)
        return user_group_test(condition, question->caller);
    if (condition->type == CONDITION_NO_ACCOUNT)
        return condition->in_deny_rule && !caller_is_operator(question->caller) ? TRUTH_UNKNOWN
                                                                                : TRUTH_NO;
    if (!question->source)
        return TRUTH_UNKNOWN;
    switch (condition->type) {
    case CONDITION_SIZE:
        return range_test(condition, question->bytes);
    case CONDITION_LABEL:
        return pattern_test(condition, question->label ? question->label : "");
    case CONDITION_CHARACTERISTIC:
        return facts->characteristic < 0 ? TRUTH_UNKNOWN
                                         : range_test(condition, (uint64_t)facts->characteristic);
    default:
        return end_test(condition,
                        condition->side == SIDE_SOURCE ? &facts->source : &facts->destination,
                        facts->names);
    }
}

static struct end_facts *side_of(struct facts *facts, enum side side)
{
    return side == SIDE_SOURCE ? &facts->source : &facts->destination;
}

/* Yes if it holds for all that the volume lies on, and partly if for some. */
static struct verdict beneath_test(const struct condition *condition, struct facts facts)
{
    struct end_facts *side = side_of(&facts, condition->side);
    const struct volume *volume = side->end->volume;

    if (!volume)
        return (struct verdict){TRUTH_NO, NULL};

    struct verdict most = {volume->on_unknown_disks ? TRUTH_UNKNOWN : TRUTH_NO, condition};
    bool everywhere = !volume->on_other_disks && !volume->on_unknown_disks;
    for (size_t i = 0; i < volume->beneath_count; i++) {
        end_facts_gather(side, volume->beneath[i]);

        struct verdict one = condition_test(condition->inner, &facts);
        everywhere &= one.truth == TRUTH_YES;
        if (one.truth > most.truth)
            most = one;
    }
    if (most.truth == TRUTH_YES && !everywhere)
        return (struct verdict){TRUTH_PARTLY, condition};
    return most;
}

struct verdict condition_test(const struct condition *condition, const struct facts *facts)
{
    if (condition->type == CONDITION_BENEATH && facts->question->source)
        return beneath_test(condition, *facts);
    if (!condition_has_parts(condition))
        return (struct verdict){leaf_test(condition, facts), condition};

    bool all = condition->type == CONDITION_ALL;
    enum truth final = truth_of(!all);
    struct verdict verdict = {truth_of(all), NULL};

    for (size_t i = 0; i < condition->count && verdict.truth != final; i++) {
        struct verdict part = condition_test(&condition->parts[i], facts);

        if (all ? part.truth < verdict.truth : part.truth > verdict.truth)
            verdict = part;
    }
    return verdict;
}
