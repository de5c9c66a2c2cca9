// The library's threads and the host program's: signals, and the loader's lock.
// Built with -DSTALL it is a library whose loading takes until the program lets it go on.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef STALL
extern sem_t loading, may_finish;
__attribute__((constructor)) static void stall(void) {
    sem_post(&loading);
    sem_wait(&may_finish);
}
#else
#include <recrawl.h>

#define EXPECT(truth) do { if (!(truth)) { printf("line %d: %s\n", __LINE__, #truth); _exit(1); } } while (0)

sem_t loading, may_finish;
static sem_t prepared;
static recrawl_engine *engine;

// The number of threads that would take SIGTERM.
static int takers(void) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        char path[300], line[256];
        unsigned long long mask;
        snprintf(path, sizeof path, "/proc/self/task/%s/status", task->d_name);
        FILE *status = task->d_name[0] == '.' ? NULL : fopen(path, "r");
        while (status && fgets(line, sizeof line, status))
            if (sscanf(line, "SigBlk: %llx", &mask) == 1) count += !(mask >> (SIGTERM - 1) & 1);
        if (status) fclose(status);
    }
    closedir(tasks);
    return count;
}

static void *crawl_while_loading(void *none) {
    recrawl_lease lease;
    size_t count;
    EXPECT(recrawl_prepare_thread() == RECRAWL_OK);
    sem_post(&prepared);
    sem_wait(&loading);
    EXPECT(recrawl_next(engine, 1, &lease, 1, &count, NULL) == RECRAWL_OK && count == 1);
    EXPECT(recrawl_report(engine, &lease, RECRAWL_FIRST, 1) == RECRAWL_OK);
    EXPECT(recrawl_report(engine, &lease, RECRAWL_FIRST, 1) == RECRAWL_ERROR_STALE_LEASE);
    sem_post(&may_finish);
    return none;
}

int main(void) {
    recrawl_settings settings;
    recrawl_source source;
    pthread_t thread;
    recrawl_settings_init(&settings, sizeof settings, 1);
    recrawl_source_init(&source, sizeof source, 1);
    EXPECT(recrawl_engine_new(&settings, NULL, 0, &engine) == RECRAWL_OK);
    EXPECT(recrawl_add(engine, &source, 0, NULL) == RECRAWL_OK);
    EXPECT(recrawl_set_refresher(engine, 1) == RECRAWL_OK && takers() == 1);

    // If the thread waited for the loader, neither would ever go on.
    alarm(60);
    sem_init(&loading, 0, 0), sem_init(&may_finish, 0, 0), sem_init(&prepared, 0, 0);
    pthread_create(&thread, NULL, crawl_while_loading, NULL);
    sem_wait(&prepared);
    EXPECT(dlopen("./stall.so", RTLD_NOW));
    pthread_join(thread, NULL);
    recrawl_engine_free(engine);
    return 0;
}
#endif
