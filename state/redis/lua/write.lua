-- Each write is five arguments. Redis has no rollback, so all conditions are checked first.
for i = 3, #ARGV, 5 do
  local key, condition, expected = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  if condition ~= '' then
    local stored = not has_expired(key) and redis.call('HGET', values, key)
    if condition == 'absent' then
      if stored then return 0 end
    elseif not stored or stored:sub(stored:find(':', 1, true) + 1) ~= expected then
      return 0
    end
  end
end

-- When Redis is out of memory, it rejects a script only at its first write. Deletes
-- are always allowed, so sets must come first for the limit to apply.
for i = 3, #ARGV, 5 do
  local key, expiry, value = ARGV[i], ARGV[i + 3], ARGV[i + 4]
  if value ~= '' then
    redis.call('HSET', values, key, expiry .. ':' .. value)
    redis.call('ZADD', order, 0, key)
    if expiry == '' then
      redis.call('ZREM', expiries, key)
    else
      redis.call('ZADD', expiries, expiry, key)
    end
  end
end
for i = 3, #ARGV, 5 do
  if ARGV[i + 4] == '' then remove(ARGV[i]) end
end
schedule()
return 1
