function answer(solver, bank, folder)
% ANSWER  Run your solver on each case in the folder BANK, and save its answers in FOLDER.
%   beamee.answer(@my_solver, 'bank', 'answers'), and then `beamee bank judge answers --bank bank`.
%
%   my_solver(c) gets a struct with omega(N, M, K), start(M, K), p_max, noise, xi, p_c and p_s.
%   It returns power(M, K) in watts, and may return its EE in bit/Hz/J as a second output; or a
%   struct with those fields. Its time is saved, and so is its error if it raises one.
%
%   In a bank for another objective, c.objective is its name, and a parameter is a field such as
%   c.objective_beta. A struct that my_solver returns may then hold the objective's value as well.
if ~isa(solver, 'function_handle')
    error('beamee:input', 'the solver must be a function handle, such as @my_solver');
end
names = beamee.internal.cases(char(bank));
if isempty(names)
    error('beamee:input', '%s holds no .mat cases; see `beamee bank make`', char(bank));
end
if ~exist(folder, 'dir'), mkdir(folder); end
for i = 1:numel(names)
    c = load(fullfile(bank, names{i}));
    target = fullfile(folder, names{i});
    if exist(target, 'file') && ~isempty(intersect(fieldnames(load(target)), {'omega', 'Omega'}))
        error('beamee:input', '%s holds a channel, so it is not replaced by an answer', target);
    end
    saved = attempt(solver, c); %#ok<NASGU>
    save([target '.part'], '-struct', 'saved', '-v7');
    movefile([target '.part'], target);
end
end

function saved = attempt(solver, c)
saved = struct();
try
    clock = tic;
    if nargout(solver) >= 2
        [power, saved.ee] = solver(c);
    else
        power = solver(c);
    end
    saved.seconds = toc(clock);
    if isstruct(power)
        if isfield(power, 'ee'), saved.ee = power.ee; end
        if isfield(power, 'value'), saved.value = power.value; end
        power = power.power;
    end
    saved.power = power;
catch failure
    lines = arrayfun(@(frame) sprintf('%s, line %d\n', frame.name, frame.line), ...
        failure.stack, 'UniformOutput', false);
    saved = struct('failure', failure.message, 'traceback', [lines{:}, failure.message]);
end
end
