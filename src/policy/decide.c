/* From the rules and a question to a decision. */
#include "rules.h"

#include <stdio.h>
#include <string.h>

static enum truth caller_test(const struct condition *condition, const struct caller *caller)
{
    struct policy_question question = {.caller = caller};

    return condition_test(condition, &(struct facts){.question = &question}).truth;
}

bool policy_is_admin(const struct policy *policy, const struct caller *caller)
{
    return caller_is_operator(caller) || caller_test(&policy->admins, caller) == TRUTH_YES;
}

bool policy_admits(const struct policy *policy, const struct caller *caller)
{
    if (policy_is_admin(policy, caller))
        return true;
    for (size_t i = 0; i < policy->rule_count; i++) {
        const struct rule *rule = &policy->rules[i];
        enum truth truth = caller_test(&rule->match, caller);

        if (rule->allows ? truth != TRUTH_NO : truth == TRUTH_YES)
            return rule->allows;
    }
    return false;
}

/* Why a test gave neither yes nor no, in words that end a sentence. */
static void doubt_describe(char *out, size_t size, struct verdict verdict)
{
    const struct condition *doubt = verdict.doubt;
    const char *side = doubt->side == SIDE_SOURCE ? "source" : "destination";
    const char *word = doubt->node->text;

    if (doubt->type == CONDITION_NO_ACCOUNT)
        snprintf(out, size, "its user or group \"%.64s\" could not be looked up", word);
    else if (doubt->type == CONDITION_CHARACTERISTIC)
        snprintf(out, size, "the characteristic of the pair cannot be known just now");
    else if (doubt->type == CONDITION_ANY_VOLUME)
        snprintf(out, size, "the %s is stacked on the volume \"%.96s\"", side, word);
    else if (doubt->type == CONDITION_BENEATH)
        snprintf(out, size, "the %s lies %s", side,
                 verdict.truth == TRUTH_PARTLY ? "only partly on what \"beneath\" names"
                                               : "on a device that cannot be identified just now");
    else if (doubt->type == CONDITION_REACHABILITY_GROUP)
        snprintf(out, size, "the reachability group of the %s %s", side,
                 verdict.truth == TRUTH_PARTLY ? "differs between its controllers"
                                               : "cannot be known just now");
    else if (doubt->type == CONDITION_NQN || doubt->type == CONDITION_NQN_AND_NSID)
        snprintf(out, size, "the %s reports the same NQN as another drive", side);
    else if (verdict.truth == TRUTH_PARTLY)
        snprintf(out, size, "\"%.96s\" is a part of the %s", word, side);
    else {
        const char *target = doubt->name->node->text;
        const char *state = doubt->name->status == -ENOTUNIQ ? "ambiguous" : "unresolved";

        if (strcmp(word, target) == 0)
            snprintf(out, size, "its %s \"%.128s\" is %s", side, word, state);
        else
            snprintf(out, size, "its %s \"%.64s\" (%.128s) is %s", side, word, target, state);
    }
}

/* A rule, and how well it matched. */
struct finding {
    const struct rule *rule;
    struct verdict verdict;
};

/*
 * If it is uncertain whether a rule matches, a deny rule applies and an allow rule does not.
 * `passed` gets the first allow rule that was skipped for that reason. One whose answer may become
 * known later takes precedence.
 */
static struct finding rule_find(const struct policy *policy, const struct facts *facts,
                                struct finding *passed)
{
    for (size_t i = 0; i < policy->rule_count; i++) {
        const struct rule *rule = &policy->rules[i];
        struct finding finding = {rule, condition_test(&rule->match, facts)};

        if (finding.verdict.truth == TRUTH_NO)
            continue;
        if (finding.verdict.truth == TRUTH_YES || !rule->allows)
            return finding;
        if (!passed->rule || finding.verdict.truth < passed->verdict.truth)
            *passed = finding;
    }
    return (struct finding){&policy->defaults, {TRUTH_YES, NULL}};
}

static void outcome_describe(const struct policy *policy, struct finding found,
                             struct decision *decision)
{
    size_t size = sizeof(decision->reason);

    if (found.rule != &policy->defaults)
        snprintf(decision->reason, size, "%s by rule \"%s\"%s",
                 decision->allowed ? "allowed" : "denied", decision->rule,
                 found.verdict.truth == TRUTH_UNKNOWN ? ", which fails closed" : "");
    else if (decision->allowed)
        snprintf(
            decision->reason, size,
            "allowed by default: no rule matches, and the caller is root or the daemon's user");
    else
        snprintf(decision->reason, size, "denied by default: no rule allows this copy");
}

static void detail_describe(struct finding found, struct finding passed, struct decision *decision)
{
    char doubt[ERROR_MESSAGE_SIZE / 2];
    struct error text;

    error_format(&text, 0, "%s", decision->reason);
    if (found.verdict.truth != TRUTH_YES) {
        doubt_describe(doubt, sizeof(doubt), found.verdict);
        error_format(&text, 0, "%s: %s", text.message, doubt);
    }
    if (passed.rule) {
        doubt_describe(doubt, sizeof(doubt), passed.verdict);
        error_format(&text, 0, "%s; rule \"%s\" was passed over: %s", text.message,
                     passed.rule->name, doubt);
    }
    memcpy(decision->detail, text.message, sizeof(decision->detail));
}

void policy_decide(struct policy *policy, struct topology *topology,
                   const struct policy_question *question, struct decision *out)
{
    struct finding passed = {0};
    struct facts facts;

    names_refresh(&policy->names, topology);
    facts_gather(&facts, question, &policy->names);

    struct finding found = rule_find(policy, &facts, &passed);
    bool is_admin = policy_is_admin(policy, question->caller);
    bool allowed =
        found.rule == &policy->defaults ? caller_is_operator(question->caller) : found.rule->allows;
    bool in_doubt = found.verdict.truth == TRUTH_UNKNOWN || passed.verdict.truth == TRUTH_UNKNOWN;

    *out = (struct decision){
        .allowed = allowed, .uncertain = !allowed && in_doubt, .rule = found.rule->name};
    if (allowed)
        out->grant = grant_for(found.rule, is_admin);
    outcome_describe(policy, found, out);
    detail_describe(found, passed, out);

    size_t used = strlen(out->reason);
    if (is_admin)
        memcpy(out->reason, out->detail, sizeof(out->reason));
    else if (out->uncertain)
        snprintf(out->reason + used, sizeof(out->reason) - used,
                 "; something that the policy names is unresolved or ambiguous just now, and the "
                 "daemon's log says what");
}
