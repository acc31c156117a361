#include "verdict_text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

bool verdict_is_against(json_object *verdict)
{
    return !text_is(verdict, "state", "proven");
}

static char *relying_jobs(json_object *verdict)
{
    uint64_t count = get_number(verdict, "job_count");
    size_t shown = get_count(verdict, "jobs");

    if (!count)
        return xstrdup("no finished job relied on it");

    char *text = xasprintf("%" PRIu64 " finished job%s relied on it", count, count == 1 ? "" : "s");
    for (size_t i = 0; i < shown; i++) {
        char *before = text;

        text = xasprintf("%s%s%" PRIu64, before,
                         i               ? ", "
                         : shown < count ? ", among them "
                                         : ": ",
                         json_object_get_uint64(get_item(verdict, "jobs", i)));
        free(before);
    }
    return text;
}

char *verdict_finding(json_object *verdict)
{
    const char *outcome = "and did so again when repeated, so it is not used";
    time_t seconds = (time_t)get_real(verdict, "time");
    char date[32] = "", *jobs = relying_jobs(verdict);
    struct tm local;

    if (text_is(verdict, "state", "suspended"))
        outcome = "but not when repeated, so it is not used until reachd restarts";
    else if (text_is(verdict, "state", "doubted"))
        outcome = "perhaps because the source changed, so it is not used while that job runs";
    if (localtime_r(&seconds, &local))
        strftime(date, sizeof(date), "%Y-%m-%d %H:%M", &local);

    char *text =
        xasprintf("Copy in %s left wrong bytes on %s with firmware %s, %s; %s",
                  get_text(verdict, "shape"), date, get_text(verdict, "firmware"), outcome, jobs);
    free(jobs);
    return text;
}

char *verdict_advice(json_object *verdict)
{
    return xasprintf("%sReport this to the vendor. Once it is mended, run \"reachctl verdicts "
                     "--clear %s\".",
                     get_number(verdict, "job_count")
                         ? "Compare what those jobs copied with its source, or copy it again. "
                         : "",
                     get_text(verdict, "nqn"));
}
