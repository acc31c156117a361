/* What a rule matches, in words. */
#include "rules.h"

#include "reachd/base/units.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

/* What stands before a leaf's value. */
static const char *const nouns[] = {
    [CONDITION_USER] = "user ",
    [CONDITION_USER_GROUP] = "group ",
    [CONDITION_CHARACTERISTIC] = "characteristic ",
    [CONDITION_KIND] = "any ",
    [CONDITION_NSID] = "NSID ",
    [CONDITION_REACHABILITY_GROUP] = "reachability group ",
    [CONDITION_LABEL] = "label ",
    [CONDITION_NQN] = "NQN ",
    [CONDITION_WWID] = "wwid ",
    [CONDITION_ANY_ID] = "ID ",
    [CONDITION_NSID_DIGITS] = "NSID ",
    [CONDITION_VOLUME] = "volume ",
    [CONDITION_ANY_VOLUME] = "volume ",
    [CONDITION_NO_ACCOUNT] = "the unknown user or group ",
};

static void size_describe(FILE *out, const struct condition *size)
{
    if (size->low)
        fprintf(out, "at least %s", size_text(size->low).text);
    if (size->high < UINT64_MAX)
        fprintf(out, "%sat most %s", size->low ? " and " : "", size_text(size->high).text);
    if (!size->low && size->high == UINT64_MAX)
        fputs("any size", out);
}

static void leaf_describe(FILE *out, const struct condition *leaf)
{
    const char *word = leaf->node->text;
    const char *noun = leaf->type < ARRAY_SIZE(nouns) ? nouns[leaf->type] : NULL;

    if (leaf->type == CONDITION_SIZE)
        size_describe(out, leaf);
    else if (strcmp(word, "*") == 0 && condition_is_range(leaf))
        fputs(leaf->type == CONDITION_USER ? "any user" : "anything", out);
    else
        fprintf(out, "%s%s", noun ? noun : "", word);
    if (leaf->type == CONDITION_NAME && strcmp(word, leaf->name->node->text) != 0)
        fprintf(out, " (%s)", leaf->name->node->text);
}

/* A group of parts within another goes in brackets. */
static void condition_describe(FILE *out, const struct condition *condition, bool is_nested)
{
    bool all = condition->type == CONDITION_ALL;

    if (condition->type == CONDITION_BENEATH) {
        fputs("a volume on ", out);
        condition_describe(out, condition->inner, true);
        return;
    }
    if (!condition_has_parts(condition)) {
        leaf_describe(out, condition);
        return;
    }
    if (!condition->count) {
        fputs(all ? "anything" : "nothing", out);
        return;
    }
    fputs(is_nested ? "(" : "", out);
    for (size_t i = 0; i < condition->count; i++) {
        fputs(!i ? "" : all ? " and " : " or ", out);
        condition_describe(out, &condition->parts[i], true);
    }
    fputs(is_nested ? ")" : "", out);
}

char *policy_describe_match(const struct policy *policy, size_t index)
{
    static const char *const sides[] = {
        [SIDE_NONE] = "", [SIDE_SOURCE] = "from ", [SIDE_DESTINATION] = "to "};
    const struct condition *match = &policy->rules[index].match;
    bool has_keys = match->type == CONDITION_ALL && match->side == SIDE_NONE;
    const struct condition *keys = has_keys ? match->parts : match;
    size_t count = has_keys ? match->count : 1, size;
    const char *separator = "";
    char *text;
    FILE *out = open_memstream(&text, &size);

    assert(out);
    for (enum side side = SIDE_NONE; side <= SIDE_DESTINATION; side++) {
        bool is_limited = false;

        for (size_t i = 0; i < count; i++) {
            if (keys[i].side != side)
                continue;
            fprintf(out, "%s%s", separator, sides[side]);
            condition_describe(out, &keys[i], false);
            separator = ", ";
            is_limited = true;
        }
        if (!is_limited && side != SIDE_NONE) {
            fprintf(out, "%s%sanything", separator, sides[side]);
            separator = ", ";
        }
    }
    fclose(out);
    return text;
}
