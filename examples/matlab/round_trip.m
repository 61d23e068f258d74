function round_trip(bank, answers)
% ROUND_TRIP  Solve every case of an exported beamee bank, and save the answers.
%
%   beamee bank export bank
%   octave --eval "addpath examples/matlab; round_trip('bank', 'answers')"
%   beamee bank judge answers
%
% Put your own solver in place of my_solver.
if ~exist(answers, 'dir'), mkdir(answers); end
files = dir(fullfile(bank, '*.mat'));
for i = 1:numel(files)
    c = load(fullfile(bank, files(i).name));   % omega(N, M, K), start(M, K) and the scalars
    [power, ee] = my_solver(c);                % power(M, K) in watts, ee in bit/Hz/J
    save(fullfile(answers, files(i).name), 'power', 'ee', '-v7');
end
end
