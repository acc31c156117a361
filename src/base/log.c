#include "reachd/base/log.h"

#include "reachd/base/text.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#define LINE_SIZE 2048
#define MAX_FIELDS 16

static struct {
    const char *program;
    int level;
    bool to_journal;
} sink = {"reachd", LOG_INFO, false};

/* systemd names the stream that it connected to standard error; a child may have another. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    char ours[64];
    struct stat status;

    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;
    snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

void log_init(const char *program, int level)
{
    sink.program = program;
    sink.level = level;
    sink.to_journal = stderr_is_journal();
}

void log_gather(void)
{
    setvbuf(stderr, NULL, _IOFBF, 0);
}

void log_flush(void)
{
    fflush(stderr);
}

bool log_is_wanted(int level)
{
    return level <= sink.level;
}

bool log_keeps_fields(void)
{
    return sink.to_journal;
}

static int send_to_journal(int level, const char *const *fields, const char *line)
{
    char *own[] = {xasprintf("MESSAGE=%s", line), xasprintf("PRIORITY=%d", level),
                   xasprintf("SYSLOG_IDENTIFIER=%s", sink.program)};
    struct iovec parts[MAX_FIELDS];
    int count = 0;

    for (size_t i = 0; i < ARRAY_SIZE(own); i++)
        parts[count++] = (struct iovec){own[i], strlen(own[i])};
    for (; fields && *fields && count < MAX_FIELDS; fields++)
        parts[count++] = (struct iovec){(char *)*fields, strlen(*fields)};

    int result = sd_journal_sendv(parts, count);
    for (size_t i = 0; i < ARRAY_SIZE(own); i++)
        free(own[i]);
    return result;
}

static const char *level_prefix(int level)
{
    if (level <= LOG_ERR)
        return "error: ";
    return level == LOG_WARNING ? "warning: " : "";
}

void log_message(int level, const char *const *fields, const char *message)
{
    char line[LINE_SIZE];

    if (!log_is_wanted(level))
        return;
    text_escape(line, sizeof(line), message);
    if (!sink.to_journal || send_to_journal(level, fields, line) < 0)
        fprintf(stderr, "%s: %s%s\n", sink.program, level_prefix(level), line);
    if (level <= LOG_WARNING)
        log_flush();
}

void log_write(int level, const char *format, ...)
{
    char message[LINE_SIZE];
    va_list arguments;

    if (!log_is_wanted(level))
        return;
    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    log_message(level, NULL, message);
}
