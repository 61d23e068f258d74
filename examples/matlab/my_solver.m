function [power, ee] = my_solver(c)
% MY_SOLVER  A small EE solver: water-filling at interference prices, with backtracking.
power = c.start;
[ee, gain, price] = evaluate(c, power);
for iteration = 1:5000
    fill = @(mu) max(1 ./ (price + mu + eps) - 1 ./ gain, 0);
    low = 0; high = max(gain(:));
    for i = 1:60                               % bisect for the budget's multiplier
        mu = (low + high) / 2;
        if sum(sum(fill(mu))) > c.p_max, low = mu; else, high = mu; end
    end
    direction = fill(high) - power;
    previous = ee; step = 1;
    while evaluate(c, power + step * direction) < evaluate(c, power + step / 2 * direction) ...
            && step > 1e-6
        step = step / 2;
    end
    power = power + step * direction;
    [ee, gain, price] = evaluate(c, power);
    if ee - previous < 1e-15 * ee, break; end
end
end

function [ee, gain, price] = evaluate(c, power)
% The deterministic equivalent, and what a watt on each beam costs in nats.
W = c.omega / c.noise;
[N, M, K] = size(W);
own = reshape(power, 1, M, K);
kappa = 1 + sum(W .* (sum(own, 3) - own), 2);
u = 1 ./ kappa; old = zeros(N, 1, K);
while max(abs(old(:) ./ u(:) - 1)) > 1e-13     % Algorithm 2
    old = u;
    gain = sum(W .* u, 1);
    u = 1 ./ (kappa + sum(W .* (own ./ (1 + gain .* own)), 2));
end
rate = sum(log1p(gain(:) .* own(:))) + sum(kappa(:) .* u(:) - log(kappa(:) .* u(:)) - 1);
eta = rate / (c.xi * sum(power(:)) + M * c.p_c + c.p_s);
harm = reshape(sum(W .* (1 ./ kappa - u), 1), M, K);
price = c.xi * eta + sum(harm, 2) - harm;
gain = reshape(gain, M, K);
ee = eta / log(2);
end
