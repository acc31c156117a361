#include "audit.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#define FIELD_SIZE 160
#define MESSAGE_SIZE 2048

void audit(int level, struct topic topic, const char *format, ...)
{
    char texts[4][FIELD_SIZE], message[MESSAGE_SIZE];
    const char *fields[ARRAY_SIZE(texts) + 1] = {0};
    size_t count = 0;
    va_list arguments;

    if (!log_is_wanted(level))
        return;
    snprintf(texts[count++], FIELD_SIZE, "REACHD_UID=%u", (unsigned)topic.uid);
    if (topic.job)
        snprintf(texts[count++], FIELD_SIZE, "REACHD_JOB=%" PRIu64, topic.job);
    if (topic.outcome)
        snprintf(texts[count++], FIELD_SIZE, "REACHD_OUTCOME=%s", topic.outcome);
    if (topic.rule)
        snprintf(texts[count++], FIELD_SIZE, "REACHD_RULE=%s", topic.rule);
    for (size_t i = 0; i < count; i++)
        fields[i] = texts[i];
    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    log_write(level, fields, "uid %u: %s", (unsigned)topic.uid, message);
}

void audit_refusal(uid_t uid, const char *what, const char *why)
{
    audit(LOG_NOTICE, (struct topic){.uid = uid, .outcome = "refused"}, "%s refused: %s", what,
          why);
}
