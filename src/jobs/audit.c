#include "audit.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#define FIELD_SIZE 160
#define MESSAGE_SIZE 2048

static void log_with_fields(int level, struct topic topic, const char *message)
{
    char texts[4][FIELD_SIZE];
    const char *fields[ARRAY_SIZE(texts) + 1] = {0};
    size_t count = 0;

    snprintf(texts[count++], FIELD_SIZE, "REACHD_UID=%u", (unsigned)topic.uid);
    if (topic.job)
        snprintf(texts[count++], FIELD_SIZE, "REACHD_JOB=%" PRIu64, topic.job);
    if (topic.outcome)
        snprintf(texts[count++], FIELD_SIZE, "REACHD_OUTCOME=%s", topic.outcome);
    if (topic.rule)
        snprintf(texts[count++], FIELD_SIZE, "REACHD_RULE=%s", topic.rule);
    for (size_t i = 0; i < count; i++)
        fields[i] = texts[i];
    log_message(level, fields, message);
}

void audit(int level, struct topic topic, const char *format, ...)
{
    char message[MESSAGE_SIZE];
    va_list arguments;

    if (!log_is_wanted(level))
        return;

    size_t used = (size_t)snprintf(message, sizeof(message), "uid %u: ", (unsigned)topic.uid);
    va_start(arguments, format);
    vsnprintf(message + used, sizeof(message) - used, format, arguments);
    va_end(arguments);
    if (log_keeps_fields())
        log_with_fields(level, topic, message);
    else
        log_message(level, NULL, message);
}

void audit_refusal(uid_t uid, const char *what, const char *why)
{
    audit(LOG_NOTICE, (struct topic){.uid = uid, .outcome = "refused"}, "%s refused: %s", what,
          why);
}
