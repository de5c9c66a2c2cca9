// recrawl for C++17: ownership, std::chrono and exceptions over recrawl.h. MIT OR Apache-2.0.
//
// recrawl.h is the reference, and its rules on threads hold here. For a call that is not wrapped,
// pass engine.get() or plugins.get() to the C function, and its result to recrawl::check.

#ifndef RECRAWL_HPP
#define RECRAWL_HPP

#include "recrawl.h"

#include <chrono>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace recrawl {

using Clock = std::chrono::system_clock;
using Seconds = std::chrono::duration<double>;
// Any system_clock time converts to this. A time that never comes is infinite, so take the
// minimum with a limit of your own before you sleep until one.
using Time = std::chrono::time_point<Clock, Seconds>;
using SourceId = recrawl_source_id;

// A failed call, with the library's message.
class Error : public std::runtime_error {
public:
    explicit Error(recrawl_result code) : std::runtime_error(recrawl_last_error()), code_(code) {}
    recrawl_result code() const noexcept { return code_; }

private:
    recrawl_result code_;
};

inline void check(recrawl_result result) {
    if (result != RECRAWL_OK) throw Error(result);
}

// A time as the C functions take it.
inline double seconds(Time time) noexcept { return time.time_since_epoch().count(); }

// A rate as the C functions take it: per(200, std::chrono::hours(24)).
inline double per(double count, Seconds span) noexcept { return count / span.count(); }

// The default settings for a budget in crawls per second.
inline recrawl_settings settings(double budget) {
    recrawl_settings made{};
    check(recrawl_settings_init(&made, sizeof made, budget));
    return made;
}

// A source to add.
inline recrawl_source source(std::uint64_t key, double importance = 1, std::optional<std::uint64_t> host = {}) {
    recrawl_source made{};
    check(recrawl_source_init(&made, sizeof made, key));
    made.importance = importance;
    made.host = host.value_or(0);
    made.has_host = host.has_value();
    return made;
}

// A source with the key, host and groups of an http or https URL.
inline recrawl_source source_from_url(const std::string &url, double importance = 1) {
    recrawl_source made = source(0, importance);
    check(recrawl_source_from_url(&made, url.c_str()));
    return made;
}

// A choice of objective, model and policy.
class Plugins {
public:
    Plugins() {
        recrawl_plugins *made = nullptr;
        check(recrawl_plugins_new(&made));
        handle_.reset(made);
    }
    // Built-ins, by name. A null name leaves that choice as it is.
    Plugins &choose(const char *objective, const char *model, const char *policy) {
        return done(recrawl_plugins_choose(get(), objective, model, policy));
    }
    Plugins &set(const recrawl_objective &objective) { return done(recrawl_plugins_set_objective(get(), &objective)); }
    Plugins &set(const recrawl_model &model) { return done(recrawl_plugins_set_model(get(), &model)); }
    Plugins &set(const recrawl_policy &policy) { return done(recrawl_plugins_set_policy(get(), &policy)); }
    recrawl_plugins *get() const noexcept { return handle_.get(); }

private:
    Plugins &done(recrawl_result result) {
        check(result);
        return *this;
    }
    struct Free {
        void operator()(recrawl_plugins *plugins) const noexcept { recrawl_plugins_free(plugins); }
    };
    std::unique_ptr<recrawl_plugins, Free> handle_;
};

// The right to crawl one source once. If it is dropped without a report, it is given back unused.
// It keeps its engine alive. Each report returns false if the lease was over already.
class Lease {
public:
    Lease(Lease &&other) noexcept = default;
    Lease &operator=(Lease &&other) noexcept {
        if (this != &other) {
            give_back();
            engine_ = std::move(other.engine_);
            lease_ = other.lease_;
        }
        return *this;
    }
    ~Lease() { give_back(); }

    std::uint64_t key() const noexcept { return lease_.key; }
    SourceId source() const noexcept { return lease_.source; }

    bool report(recrawl_outcome outcome, Time now, std::optional<Time> last_modified = {}) {
        return end(crawled(outcome), now, last_modified);
    }
    // The fetch succeeded; the engine compares the digest with the last.
    bool report_digest(std::uint64_t digest, Time now, std::optional<Time> last_modified = {}) {
        recrawl_crawled result = crawled(RECRAWL_DIGEST);
        result.digest = digest;
        return end(result, now, last_modified);
    }
    bool report_rate_limited(Seconds retry_after, Time now) {
        recrawl_crawled result = crawled(RECRAWL_RATE_LIMITED);
        result.retry_after = retry_after.count();
        return end(result, now, {});
    }

private:
    friend class Engine;
    Lease(std::shared_ptr<recrawl_engine> engine, const recrawl_lease &lease) noexcept
        : engine_(std::move(engine)), lease_(lease) {}

    recrawl_crawled crawled(recrawl_outcome outcome) const {
        recrawl_crawled result{};
        check(recrawl_crawled_init(&result, sizeof result, &lease_, outcome));
        return result;
    }
    bool end(recrawl_crawled result, Time now, std::optional<Time> last_modified) {
        if (!engine_) return false;
        if (last_modified) result.last_modified = seconds(*last_modified);
        std::size_t accepted = 0;
        check(recrawl_report_all(engine_.get(), &result, 1, seconds(now), &accepted));
        engine_.reset();
        return accepted == 1;
    }
    // Uses the engine's latest time, so that it works in virtual time too.
    void give_back() noexcept {
        double now = 0;
        if (engine_ && recrawl_time(engine_.get(), &now) == RECRAWL_OK) {
            recrawl_report(engine_.get(), &lease_, RECRAWL_UNUSED, now);
        }
        engine_.reset();
    }

    std::shared_ptr<recrawl_engine> engine_;
    recrawl_lease lease_;
};

// The answer to "crawl now?". True means yes.
struct Decision {
    recrawl_reason reason;
    Time until;
    // Set by a claim that succeeds.
    std::optional<Lease> lease;
    explicit operator bool() const noexcept { return reason == RECRAWL_CRAWL; }
};

// A scheduler. Copies share one engine.
class Engine {
public:
    Engine(const recrawl_settings &settings, Time now, const Plugins &plugins = {}) {
        recrawl_engine *made = nullptr;
        check(recrawl_engine_new(&settings, plugins.get(), seconds(now), &made));
        handle_.reset(made, recrawl_engine_free);
    }
    static Engine restore(const std::string &path, const Plugins &plugins = {}) {
        recrawl_engine *made = nullptr;
        check(recrawl_restore(path.c_str(), plugins.get(), &made));
        return Engine(made);
    }
    void save(const std::string &path) const { check(recrawl_save(get(), path.c_str())); }

    SourceId add(const recrawl_source &source, Time now) {
        SourceId id = 0;
        check(recrawl_add(get(), &source, seconds(now), &id));
        return id;
    }
    std::vector<SourceId> add(const std::vector<recrawl_source> &sources, Time now) {
        std::vector<SourceId> ids(sources.size());
        check(recrawl_add_all(get(), sources.data(), sources.size(), seconds(now), ids.data()));
        return ids;
    }
    void remove(SourceId source) { check(recrawl_remove(get(), source)); }
    std::optional<SourceId> find(std::uint64_t key) const {
        SourceId id = 0;
        check(recrawl_find(get(), key, &id));
        return id != 0 ? std::optional<SourceId>(id) : std::nullopt;
    }
    std::vector<SourceId> sources() const {
        std::vector<SourceId> ids(static_cast<std::size_t>(stats().sources));
        std::size_t count = 0;
        check(recrawl_list(get(), ids.data(), ids.size(), &count));
        ids.resize(count);
        return ids;
    }
    void set_importance(SourceId source, double importance, Time now) {
        check(recrawl_set_importance(get(), source, importance, seconds(now)));
    }
    void set_groups(SourceId source, const std::vector<std::uint64_t> &groups, Time now) {
        check(recrawl_set_groups(get(), source, groups.data(), groups.size(), seconds(now)));
    }
    void set_intervals(SourceId source, Seconds min, Seconds max, Time now) {
        check(recrawl_set_intervals(get(), source, min.count(), max.count(), seconds(now)));
    }
    void set_notified(SourceId source, bool notified, Time now) {
        check(recrawl_set_notified(get(), source, notified, seconds(now)));
    }
    void set_change_rate(SourceId source, double per_second, Time now) {
        check(recrawl_set_change_rate(get(), source, per_second, seconds(now)));
    }
    // Learns from a successful crawl at `time` that had no lease. `digest` goes with RECRAWL_DIGEST.
    void record(SourceId source, Time time, recrawl_outcome outcome, Time now, std::uint64_t digest = 0) {
        check(recrawl_record(get(), source, seconds(time), outcome, digest, seconds(now)));
    }
    void set_budget(double per_second, Time now) { check(recrawl_set_budget(get(), per_second, seconds(now))); }
    void set_host_limits(std::uint64_t host, Seconds gap, std::uint32_t max_in_flight, Seconds backoff, Time now) {
        check(recrawl_set_host_limits(get(), host, gap.count(), max_in_flight, backoff.count(), seconds(now)));
    }
    void block_host(std::uint64_t host, Time until, Time now) {
        check(recrawl_block_host(get(), host, seconds(until), seconds(now)));
    }

    Decision decide(SourceId source, Time now) const {
        recrawl_decision answer{};
        check(recrawl_decide(get(), source, seconds(now), &answer));
        return decision(answer);
    }
    Decision claim(SourceId source, Time now) {
        recrawl_decision answer{};
        recrawl_lease lease{};
        check(recrawl_claim(get(), source, seconds(now), &answer, &lease));
        Decision made = decision(answer);
        if (made) made.lease = Lease(handle_, lease);
        return made;
    }
    // Appends up to `most` leases, and returns when to call again. It allocates only if the vector must grow.
    Time next(Time now, std::size_t most, std::vector<Lease> &leases) {
        constexpr std::size_t run = 64;
        recrawl_lease taken[run];
        double next_at = 0;
        std::size_t count = 0;
        do {
            const std::size_t want = most < run ? most : run;
            if (leases.capacity() < leases.size() + want) leases.reserve(2 * leases.size() + want);
            check(recrawl_next(get(), seconds(now), taken, want, &count, &next_at));
            for (std::size_t i = 0; i < count; ++i) leases.push_back(Lease(handle_, taken[i]));
            most -= count;
        } while (count == run && most > 0);
        return Time(Seconds(next_at));
    }
    void signal(SourceId source, Time now) { check(recrawl_signal(get(), source, seconds(now))); }
    void expedite(SourceId source, Time now) { check(recrawl_expedite(get(), source, seconds(now))); }
    void set_paused(SourceId source, bool paused, Time now) {
        check(recrawl_set_paused(get(), source, paused, seconds(now)));
    }

    void refresh(Time now) { check(recrawl_refresh(get(), seconds(now))); }
    Time next_refresh() const {
        double time = 0;
        check(recrawl_next_refresh(get(), &time));
        return Time(Seconds(time));
    }
    void set_refresher(bool on) { check(recrawl_set_refresher(get(), on)); }
    void reconfigure(const recrawl_settings &settings, Time now, const Plugins &plugins = {}) {
        check(recrawl_reconfigure(get(), &settings, plugins.get(), seconds(now)));
    }

    recrawl_settings settings() const { return filled(recrawl_get_settings); }
    recrawl_stats stats() const { return filled(recrawl_get_stats); }
    recrawl_explanation explain(SourceId source, Time now) const {
        recrawl_explanation made{};
        made.size = sizeof made;
        check(recrawl_explain(get(), source, seconds(now), &made));
        return made;
    }
    std::string prometheus() const {
        std::string text(4096, '\0');
        std::size_t length = 0;
        recrawl_result result = RECRAWL_OK;
        while ((result = recrawl_prometheus(get(), text.data(), text.size(), &length)) == RECRAWL_ERROR_LIMIT) {
            text.resize(2 * length);
        }
        check(result);
        text.resize(length - 1);
        return text;
    }

    recrawl_engine *get() const noexcept { return handle_.get(); }

private:
    explicit Engine(recrawl_engine *made) : handle_(made, recrawl_engine_free) {}
    static Decision decision(const recrawl_decision &answer) {
        return {static_cast<recrawl_reason>(answer.reason), Time(Seconds(answer.until)), std::nullopt};
    }
    template <typename T> T filled(recrawl_result (*fill)(const recrawl_engine *, T *)) const {
        T made{};
        made.size = sizeof made;
        check(fill(get(), &made));
        return made;
    }

    std::shared_ptr<recrawl_engine> handle_;
};

// A URL to fetch, with the values for If-None-Match and If-Modified-Since, which may be empty.
struct Crawl {
    std::string url, etag, last_modified;
    // Fetch no sooner.
    Time at;
};

// A URL to add, as in recrawl_page.
struct Page {
    Page(std::string address, std::optional<double> weight = {}) : url(std::move(address)), importance(weight) {}
    Page(const char *address, std::optional<double> weight = {}) : url(address), importance(weight) {}
    std::string url;
    std::optional<double> importance;
    std::optional<Seconds> min_interval, max_interval;
};

// A durable set of URLs that says which to fetch again, and when. Copies share one frontier.
class Frontier {
public:
    Frontier(const std::string &folder, const recrawl_settings &settings, const recrawl_frontier_options *options = nullptr) {
        recrawl_frontier *made = nullptr;
        check(recrawl_frontier_open(folder.c_str(), &settings, options, &made));
        handle_.reset(made, recrawl_frontier_free);
    }

    // Adds all of them or none, and returns how many were new.
    std::size_t add(const std::vector<Page> &pages) {
        std::vector<recrawl_page> all(pages.size());
        for (std::size_t i = 0; i < pages.size(); ++i) {
            check(recrawl_page_init(&all[i], sizeof all[i], pages[i].url.c_str()));
            all[i].importance = pages[i].importance.value_or(none);
            all[i].min_interval = pages[i].min_interval.value_or(Seconds(none)).count();
            all[i].max_interval = pages[i].max_interval.value_or(Seconds(none)).count();
        }
        std::size_t added = 0;
        check(recrawl_frontier_add_all(get(), all.data(), all.size(), &added));
        return added;
    }
    // Returns the sitemaps that an index lists, for you to fetch.
    std::vector<std::string> add_sitemap(std::string_view bytes) {
        std::optional<std::vector<std::string>> children(std::in_place);
        check(recrawl_frontier_add_sitemap(get(), bytes.data(), bytes.size(), &children, [](void *user, const char *url) {
            auto &found = *static_cast<decltype(children) *>(user);
            try {
                if (found) found->emplace_back(url);
            } catch (const std::bad_alloc &) {
                found.reset();
            }
        }));
        if (!children) throw std::bad_alloc();
        return std::move(*children);
    }
    void remove(const std::string &url) {
        const char *text = url.c_str();
        check(recrawl_frontier_remove(get(), &text, 1));
    }
    void signal(const std::string &url) { check(recrawl_frontier_signal(get(), url.c_str())); }
    void expedite(const std::string &url) { check(recrawl_frontier_expedite(get(), url.c_str())); }
    void set_crawl_delay(const std::string &host, std::optional<Seconds> delay) {
        check(recrawl_frontier_set_crawl_delay(get(), host.c_str(), delay.value_or(Seconds(none)).count()));
    }
    bool owns(const std::string &url) const {
        std::int32_t owned = 0;
        check(recrawl_frontier_owns(get(), url.c_str(), &owned));
        return owned != 0;
    }

    std::vector<Crawl> next(std::size_t most) { return take(recrawl_frontier_next, most); }
    std::vector<Crawl> fetch_list(Seconds window) { return take(recrawl_frontier_fetch_list, window.count()); }
    // Returns whether `next` is worth a call.
    bool wait(Seconds timeout) {
        std::int32_t ready = 0;
        check(recrawl_frontier_wait(get(), timeout.count(), &ready));
        return ready != 0;
    }
    // Polls as readable when `next` is worth a call.
    int descriptor() {
        std::int32_t made = -1;
        check(recrawl_frontier_descriptor(get(), &made));
        return made;
    }

    // The status is 0 if no whole response came. The headers are as they came, one a line.
    recrawl_verdict report(const std::string &url, std::uint32_t status, std::string_view headers = {}, std::string_view body = {}) {
        return report(url, {sizeof(recrawl_response), status, 0, 0, headers.data(), headers.size(), body.data(), body.size()});
    }
    recrawl_verdict report(const std::string &url, const recrawl_response &response) {
        std::int32_t verdict = 0;
        check(recrawl_frontier_report(get(), url.c_str(), &response, &verdict));
        return static_cast<recrawl_verdict>(verdict);
    }
    void give_back(const std::string &url) { check(recrawl_frontier_give_back(get(), url.c_str())); }

    recrawl_stats stats() const {
        recrawl_stats made{};
        made.size = sizeof made;
        check(recrawl_frontier_stats(get(), &made));
        return made;
    }
    void flush() { check(recrawl_frontier_flush(get())); }
    // The destructor of the last copy closes too, but cannot tell of a failure.
    void close() { check(recrawl_frontier_close(get())); }
    recrawl_frontier *get() const noexcept { return handle_.get(); }

private:
    static constexpr double none = std::numeric_limits<double>::quiet_NaN();

    template <typename T> std::vector<Crawl> take(recrawl_result (*ask)(const recrawl_frontier *, T, recrawl_crawls **), T amount) {
        recrawl_crawls *made = nullptr;
        check(ask(get(), amount, &made));
        const std::unique_ptr<recrawl_crawls, void (*)(recrawl_crawls *)> owned(made, recrawl_crawls_free);
        std::vector<Crawl> crawls;
        while (const recrawl_crawl *crawl = recrawl_crawls_get(made, crawls.size())) {
            crawls.push_back({crawl->url, crawl->etag ? crawl->etag : "", crawl->last_modified ? crawl->last_modified : "",
                              Time(Seconds(crawl->at))});
        }
        return crawls;
    }

    std::shared_ptr<recrawl_frontier> handle_;
};

} // namespace recrawl

#endif // RECRAWL_HPP
