#include "relay_rule.h"

#include "reachd/copy/volume.h"

#include <stdio.h>
#include <stdlib.h>

/* In single quotes, where only the quote itself is special. */
static void write_quoted(FILE *out, const char *text)
{
    fputc('\'', out);
    for (; *text; text++) {
        if (*text == '\'')
            fputc('\'', out);
        fputc(*text, out);
    }
    fputc('\'', out);
}

/* By a name that lasts across boots, where the end has one. A file has no name in the policy. */
static void write_end(FILE *out, const struct end *end)
{
    if (end->volume && end->volume->name) {
        fputs("{ volume: ", out);
        write_quoted(out, end->volume->name);
        fputs(" }", out);
    } else if (end->kind == END_FILE) {
        fputs("{ kind: file }", out);
    } else {
        write_quoted(out, end->ns && end->ns->unique && !end->base ? end->ns->wwid : end->name);
    }
}

static void write_ends(FILE *out, const char *key, const struct live_job *live, uint64_t legs)
{
    fprintf(out, "    %s:\n", key);
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        if (!(legs & leg_bit(leg)))
            continue;
        fputs("      - ", out);
        write_end(out, live->ends[leg + 1]);
        fputc('\n', out);
    }
}

char *relay_rule_text(const struct live_job *live, const struct route *routes)
{
    uint64_t relays = 0, fed = 0;
    char *text = NULL;
    size_t size;

    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        if (routes[leg].cause != CAUSE_RELAY_DENIED)
            continue;
        relays |= leg_bit((size_t)routes[leg].denied_relay);
        fed |= leg_bit(leg);
    }

    FILE *out = fed ? open_memstream(&text, &size) : NULL;
    if (!out)
        return NULL;
    fprintf(out, "- name: allow-relays\n  match:\n    user: %u\n", live->caller.uid);
    write_ends(out, "source", live, relays);
    write_ends(out, "destination", live, fed);
    fputs("  action: allow\n", out);
    fclose(out);
    return text;
}
