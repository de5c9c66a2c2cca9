// Preloaded into a process, it fails the n-th write, sync or resize of a file under a folder named
// "store", after half of that write. FAIL_AT gives n. With DISK_STAYS_FULL every later one fails too.

#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int fails(int file) {
    static long count;
    char link[64], path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, "/store")) return 0;
    long turn = __atomic_add_fetch(&count, 1, __ATOMIC_SEQ_CST), first = atol(getenv("FAIL_AT"));
    if (turn == first) syscall(SYS_write, 1, "\nfailed\n", 8);
    return turn == first || (turn > first && getenv("DISK_STAYS_FULL"));
}

static int refuse(void) { return errno = ENOSPC, -1; }

ssize_t write(int file, const void *bytes, size_t size) {
    if (!fails(file)) return syscall(SYS_write, file, bytes, size);
    return syscall(SYS_write, file, bytes, size / 2), refuse();
}

ssize_t pwrite64(int file, const void *bytes, size_t size, off64_t at) {
    if (!fails(file)) return syscall(SYS_pwrite64, file, bytes, size, at);
    return syscall(SYS_pwrite64, file, bytes, size / 2, at), refuse();
}

// The process outlives no power cut here, so a sync that succeeds need not wait for the disk.
int fsync(int file) { return fails(file) ? refuse() : 0; }
int fdatasync(int file) { return fsync(file); }
int ftruncate64(int file, off64_t size) { return fails(file) ? refuse() : (int)syscall(SYS_ftruncate, file, size); }
