-- Records one shard's summary and grants its share, in one atomic step.
--
-- KEYS: the summaries, the shares with their deadlines, the shards' expiries.
-- ARGV: shard, its expiry in ms, share held, share wanted, budget, summary, most shards, the longest
-- expiry that the shard has heard of.
-- Returns the share granted, whether shares can rise yet, the longest expiry, and the other shards'
-- summaries if one was sent. Shards of release 0.1 use the first two keys too, so their layout is fixed.
local time = redis.call('TIME')
local now, expiry = time[1] * 1000 + math.floor(time[2] / 1000), tonumber(ARGV[2])
local held, wanted, unheld = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local function fields(record)
  local first, second = string.match(record or '', '^(%d+) (%S+)$')
  return tonumber(first), second
end

-- A server without data knows nothing of shares still held, so none may rise for the longest expiry.
local settled_at, last_call = fields(redis.call('HGET', KEYS[2], ''))
settled_at = settled_at or now + math.max(expiry, tonumber(ARGV[8]))
last_call = tonumber(last_call) or 0
local silence = last_call > 0 and now - last_call or 0
redis.call('HSET', KEYS[2], '', string.format('%.0f %.0f', settled_at, now))

local reply, longest, shares = {'', '', ''}, expiry, redis.call('HGETALL', KEYS[2])
for i = 1, #shares, 2 do
  local shard, deadline, share = shares[i], fields(shares[i + 1])
  if shard ~= '' and shard ~= ARGV[1] then
    -- While no shard gets through, all may be crawling still. So a silence of the whole fleet
    -- uses up a quarter of a shard's expiry at most.
    local its_expiry = tonumber(redis.call('HGET', KEYS[3], shard)) or expiry
    local excused = math.max(0, silence - its_expiry / 4)
    deadline = (deadline or 0) + excused
    if deadline <= now then
      for _, key in ipairs(KEYS) do redis.call('HDEL', key, shard) end
    else
      if excused > 0 then redis.call('HSET', KEYS[2], shard, string.format('%.0f %s', deadline, share)) end
      unheld, longest = unheld - (tonumber(share) or 0), math.max(longest, its_expiry)
      if ARGV[6] ~= '' then reply[#reply + 1] = redis.call('HGET', KEYS[1], shard) or '' end
    end
  end
end
if #reply - 2 > tonumber(ARGV[7]) then return redis.error_reply('ERR the fleet has too many shards') end

local settled = settled_at <= now
reply[1] = string.format('%.17g', math.min(wanted, settled and math.max(held, unheld) or held))
reply[2] = settled and 'settled' or ''
reply[3] = string.format('%.0f', math.max(longest, settled_at - now))
redis.call('HSET', KEYS[2], ARGV[1], string.format('%.0f %s', now + expiry, reply[1]))
redis.call('HSET', KEYS[3], ARGV[1], ARGV[2])
if ARGV[6] ~= '' then redis.call('HSET', KEYS[1], ARGV[1], ARGV[6]) end
for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, string.format('%.0f', 2 * reply[3])) end
return reply
